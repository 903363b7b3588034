"""Validation without pricing."""

from collections.abc import Iterator
from typing import NamedTuple

import polars as pl

from jaxlgm._api.inputs import Inputs, MarketLike, has_sound_currency, load
from jaxlgm._errors import InputError
from jaxlgm.book.blocks import blocks
from jaxlgm.book.resolve import resolve
from jaxlgm.io.config import Config, ConfigLike, load_config
from jaxlgm.io.deals.deals_file import DealsLike
from jaxlgm.io.market.market_file import can_run, read_with_problems
from jaxlgm.market.handle import Market, data_of
from jaxlgm.market.market_data import NOT_IN_MARKET

_SCHEMA = dict.fromkeys(["severity", "id", "message"], pl.String)


class _Problem(NamedTuple):
    row: int
    severity: str
    message: str


def check(deals: DealsLike, market: MarketLike, config: ConfigLike = None) -> pl.DataFrame:
    """Finds every problem in a book, a market and a configuration that shows without calibrating.

    Args:
        deals: A path, a pandas or polars frame, a list of dicts, or the result of `read_deals`.
        market: The path of a market file, a dict with its sections, or the result of `read_market`.
        config: A `Config`, a dict of its settings, or the path of a configuration file.

    Returns:
        A row for each problem, with the columns:

        - `severity`: "fatal" if nothing could run, "error" if one deal could not be priced, or "warning".
        - `id`: the deal's, or null for a problem of the market or the configuration.
        - `message`: the place and the cause.

    Example:
        >>> jaxlgm.check("demo/deals.csv", "demo/market.toml").is_empty()
        True
    """
    data, fatal = (data_of(market), []) if isinstance(market, Market) else read_with_problems(market)
    of_market = list(fatal)
    try:
        config = load_config(config)
    except InputError as error:
        config = Config()
        fatal.append(str(error))

    rows: list[tuple[str, str | None, str]] = []
    try:
        inputs = load(deals, data, config, may_simulate=True)
    except InputError as error:
        fatal += str(error).splitlines()
    else:
        stops_run = bool(of_market) and not (can_run(data) and has_sound_currency(data, inputs.currency))
        if not stops_run:
            fatal = fatal[len(of_market) :]
            rows = [("warning", None, message) for message in of_market]
        problems = sorted(dict.fromkeys(_deal_problems(inputs, stops_run)), key=lambda problem: problem.row)
        ids = inputs.ids
        rows += [(problem.severity, ids[problem.row], problem.message) for problem in problems]
    return pl.DataFrame([*(("fatal", None, message) for message in fatal), *rows], _SCHEMA, orient="row")


def _deal_problems(inputs: Inputs, market_stops_run: bool) -> Iterator[_Problem]:
    """Yields the problems from reading and resolving, but for those that only follow from an earlier one."""
    table = inputs.reader.table
    notes = list(inputs.notes)
    for block in blocks(inputs.book.on_flows()):
        notes += resolve(block, inputs.market).notes
    unsplit_rows = {row for fault in table.faults if fault.fatal for row in fault.rows}  # their cells mean nothing

    for note in notes:
        is_fault = any(note is fault for fault in table.faults)
        for row, text, sentence in zip(note.rows, note.texts(), table.sentences(note), strict=True):
            follows_from_row = row in unsplit_rows and not is_fault
            follows_from_market = market_stops_run and text.startswith(NOT_IN_MARKET)
            if not (follows_from_row or follows_from_market):
                yield _Problem(int(row), "error" if note.fatal else "warning", sentence)
