"""The reader of a curve's table, whose header shows if it holds par quotes, discount factors or zero rates."""

from dataclasses import replace

from jaxlgm._errors import InputError
from jaxlgm.io.market.curve_nodes import read_nodes
from jaxlgm.io.market.par_quotes import WrittenCurve, has_par_rates, read_par_quotes
from jaxlgm.io.market.sections import CurveSection
from jaxlgm.io.tables.reader import Reader
from jaxlgm.io.tables.table import Table
from jaxlgm.market.instruments import Trading

# These sizes are judgements, which bound the work. A bootstrap solves a dense system with a row for each par quote.
_MOST_QUOTES = 300
_MOST_NODES = 4000
_MOST_HEADER_SHOWN = 200  # characters, in a message

_ALIASES = {
    "instrument": "type",
    "tenor": "term",
    "rate": "quote,mid,fixing,value",
    "discount_factor": "DF,discount",
    "zero_rate": "zero",
}
_FALLBACKS = {
    "instrument": "instrument type,inst type",
    "tenor": "contract,maturity,pillar",
    "rate": "mid rate,market rate,par rate,swap rate,last,last price,px last,price,settle",
    "bid": "bid rate,px bid",
    "ask": "ask rate,px ask,offer",
    "start": "start date,effective date",
    "end": "end date,maturity date,maturity",
    "date": "maturity date,end date,pillar date,maturity,pillar,tenor,term",
    "zero_rate": "spot rate,zero coupon rate",
}


def read_curve(table: Table, trading: Trading, section: CurveSection, discounting: str) -> WrittenCurve:
    """Returns the quotes of an index's curve. `discounting` is the full name of its discount curve."""
    reader = Reader(table, _ALIASES, _FALLBACKS)
    if not len(table):
        raise InputError(f"{table.source}: no quotes")
    has_nodes = reader.has("date") and (reader.has("discount_factor") or reader.has("zero_rate"))
    is_labelled = reader.has("tenor") or reader.has("end")
    is_par = has_par_rates(reader) and (reader.has("instrument") or (is_labelled and not has_nodes))
    if len(table) > (_MOST_QUOTES if is_par else _MOST_NODES):
        raise InputError(
            f"{table.source}: over the limit of {_MOST_QUOTES} par quotes or {_MOST_NODES} dates for one curve"
        )
    if is_par:
        if section.compounding or section.day_count:
            raise InputError(f"{table.source}: holds par quotes, but compounding and day_count are for zero rates")
        written = read_par_quotes(reader, trading, section.unit_power, discounting)
    elif has_nodes:
        written = WrittenCurve(read_nodes(reader, trading, section, discounting), basis_swaps=[])
    else:
        raise InputError(
            f"{table.source}: a curve needs the columns instrument,tenor,rate or date,discount_factor or "
            f"date,zero_rate; the header has {', '.join(table.cells.columns)[:_MOST_HEADER_SHOWN]}"
        )
    return written._replace(quotes=replace(written.quotes, smooth=section.interpolation == "log_cubic"))
