"""Validation without pricing."""

from typing import Any

import polars as pl

from jaxlgm._api.inputs import ConfigLike, MarketLike, load, load_config
from jaxlgm._errors import InputError
from jaxlgm.book.blocks import blocks
from jaxlgm.book.book import NOT_IN_MARKET
from jaxlgm.book.config import Config
from jaxlgm.book.resolution import resolve
from jaxlgm.io.market.market_file import read_what_can_be
from jaxlgm.market.handle import Market, data_of

_SCHEMA = dict.fromkeys(["severity", "id", "message"], pl.String)


def check(deals: Any, market: MarketLike, config: ConfigLike = None) -> pl.DataFrame:
    """Every problem that can be found without calibrating, a row each: `severity`, `id` and `message`.

    The severity is "fatal" if nothing could run, "error" if one deal could not be priced, or "warning".
    """
    built, fatal = (data_of(market), []) if isinstance(market, Market) else read_what_can_be(market)
    market_is_whole, rows = not fatal, []
    try:
        config = load_config(config)
    except InputError as error:
        config, fatal = Config(), [*fatal, str(error)]
    try:
        inputs = load(deals, built, config, may_simulate=True)
    except InputError as error:
        fatal += str(error).splitlines()
    else:
        notes = inputs.reader.notes + [
            note for block in blocks(inputs.book.on_flows()) for note in resolve(block, built)[1]
        ]
        unread = {row for note in inputs.reader.table.faults if note.fatal for row in note.rows}
        for note in notes:
            for row, text, sentence in zip(note.rows, note.texts(), inputs.reader.table.sentences(note), strict=True):
                is_news = row not in unread or any(note is fault for fault in inputs.reader.table.faults)
                if is_news and (market_is_whole or not text.startswith(NOT_IN_MARKET)):
                    rows.append((int(row), "error" if note.fatal else "warning", inputs.ids[int(row)], sentence))
    found = [("fatal", None, message) for message in fatal] + [
        row[1:] for row in sorted(dict.fromkeys(rows), key=lambda row: row[0])
    ]
    return pl.DataFrame(found, _SCHEMA, orient="row")
