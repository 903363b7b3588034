"""Validation without pricing."""

from collections.abc import Iterator
from typing import NamedTuple

import polars as pl

from jaxlgm._api.inputs import Inputs, MarketLike, load
from jaxlgm._errors import InputError
from jaxlgm.book.blocks import blocks
from jaxlgm.book.resolve import resolve
from jaxlgm.interfaces.resolver import NOT_IN_MARKET
from jaxlgm.io.config import Config, ConfigLike, load_config
from jaxlgm.io.deals.deals_file import DealsLike
from jaxlgm.io.market.market_file import read_with_problems
from jaxlgm.market.handle import Market, data_of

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
        - `id`: the deal's, or null for a fatal problem.
        - `message`: the place and the cause.

    Example:
        >>> jaxlgm.check("demo/deals.csv", "demo/market.toml").is_empty()
        True
    """
    data, fatal = (data_of(market), []) if isinstance(market, Market) else read_with_problems(market)
    market_is_whole = not fatal
    try:
        config = load_config(config)
    except InputError as error:
        config = Config()
        fatal.append(str(error))

    rows = []
    try:
        inputs = load(deals, data, config, may_simulate=True)
    except InputError as error:
        fatal += str(error).splitlines()
    else:
        problems = sorted(dict.fromkeys(_deal_problems(inputs, market_is_whole)), key=lambda problem: problem.row)
        ids = inputs.ids
        rows = [(problem.severity, ids[problem.row], problem.message) for problem in problems]
    return pl.DataFrame([*(("fatal", None, message) for message in fatal), *rows], _SCHEMA, orient="row")


def _deal_problems(inputs: Inputs, market_is_whole: bool) -> Iterator[_Problem]:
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
            follows_from_market = not market_is_whole and text.startswith(NOT_IN_MARKET)
            if not (follows_from_row or follows_from_market):
                yield _Problem(int(row), "error" if note.fatal else "warning", sentence)
