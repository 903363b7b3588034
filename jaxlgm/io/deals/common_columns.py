"""The columns that all products share. A product's own are declared beside it, and so are a model's."""

import re
from typing import NamedTuple

import numpy as np

from jaxlgm.interfaces.columns import Choice, Column, Number, between
from jaxlgm.interfaces.model import MEAN_REVERSION
from jaxlgm.parsers import conventions, values

_HIGHEST_VOLATILITY = 0.1  # ten times a usual one, so a higher one is a percentage or basis points written bare

_position = values.one_of({"long": 1.0, "short": -1.0}, long="L,buy,bought", short="sell,sold,S")
_direction = values.one_of(
    {"payer": -1.0, "receiver": 1.0, "straddle": 0.0},
    payer="pay,P,pay fixed",
    receiver="rec,receive,rcv,recv,R,receive fixed",
)
_POSITION_FIRST = re.compile(r"(long|short|buy|sell|bought|sold)[\s_-]*(\w.*)", re.IGNORECASE)


class Side(NamedTuple):
    """What a cell of the column `side` says."""

    direction: float  # +1 to receive fixed, −1 to pay it, and 0 for a straddle
    position: float = 0.0  # +1 for long, −1 for short, and 0 if it does not say


def _side(text: str) -> Side:
    """Returns a side such as "payer", or one that begins with a position, as "Long Payer" does."""
    if match := _POSITION_FIRST.fullmatch(text):
        return Side(_direction(match[2]), _position(match[1]))
    return Side(_direction(text))


SIDE = Choice(
    "side",
    "required: `payer` or `receiver` of the fixed leg, in the swap entered or held; or `straddle`, for a European "
    "swaption. It may begin with the position, as in `Long Payer`",
    aliases=("pay/rec", "pay/receive", "payer/receiver"),
    parser=_side,
    default=Side(1.0),
)
POSITION = Choice(
    "position",
    "`long`: we own the right to exercise; `short`: the counterparty does. It does not flip a callable swap's own legs "
    "(`long`)",
    aliases=("long/short", "buy/sell"),
    parser=_position,
    default=1.0,
)
HW_VOLATILITY = Number(
    "hw_volatility",
    "a constant Hull-White σ, in place of calibration",
    limits=(
        between(0, np.inf, "{} is negative"),
        between(-np.inf, _HIGHEST_VOLATILITY, "{} is over 1000 bp; write 0.008 or 80bp"),
    ),
)

# Those that have no parser here depend on other columns or on the market, and are read by the modules beside this one.
COMMON_COLUMNS = (
    Column("id", "required", aliases=("trade id", "deal id", "trade", "deal"), fallbacks=("CUSIP", "ISIN")),
    Column("index", "required: see [Conventions](#conventions)", aliases=("float index", "floating index")),
    SIDE,
    Column(
        "notional",
        "required",
        aliases=("nominal",),
        fallbacks=("notional amount", "par", "par amount", "face", "face value", "face amount"),
    ),
    Column(
        "fixed_rate",
        "required. It may be a list, one per fixed period; or [`ATM`](#swaptions-as-they-are-quoted) or `ATM+25bp`",
        aliases=("strike", "coupon"),
        fallbacks=("coupon rate", "strike rate", "strike price"),
    ),
    Column(
        "start",
        "required, but for a swaption with an `expiry`: the unadjusted start of the swap",
        aliases=("start date", "effective date"),
        fallbacks=("dated date", "accrual date", "issue date"),
    ),
    Column(
        "end", "required: its unadjusted end", aliases=("end date", "maturity", "maturity date", "termination date")
    ),
    Column("tenor", "its length from `start`, in place of `end`", fallbacks=("swap tenor",)),
    Column("product", "one of those below, of the [other products](products.md), or a [bond](bonds.md) (`swaption`)"),
    POSITION,
    Column(
        "exercise",
        "`bermudan`, `european` or [`american`](products.md#americans) (`bermudan`)",
        aliases=("exercise type", "exercise style"),
        fallbacks=("call style",),
    ),
    Column(
        "expiry",
        "a swaption's first notification date, or a tenor from today. The swap starts at its spot, unless `start` is "
        "later",
        fallbacks=("expiry date", "option expiry", "expiration date", "expiration"),
        is_carried=True,
    ),
    Column(
        "first_call",
        "the first date on which an exercise takes effect (`start`)",
        aliases=("first call date",),
        fallbacks=("next call date", "next call", "next call/amort date"),
    ),
    Column("last_call", "no exercise takes effect after it (`end`)", fallbacks=("last call date",), is_carried=True),
    Column("call_frequency", "of the later ones (the fixed frequency)"),
    Column("call_dates", "a list of them instead"),
    Column(
        "notice",
        "before each adjusted call date: `2BD` business days, or `30D` calendar days rolled back to a business day "
        "(the index's spot lag)",
    ),
    Column(
        "notification_dates",
        "a list in place of `first_call`, `call_frequency`, `call_dates` and `notice`. Each leg is then entered, or "
        "cancelled, from its first period that starts on or after the date",
    ),
    Column(
        "fee", "the amount that the exerciser pays on the call date, or a list, one per call, past ones included (0)"
    ),
    Column(
        "fee_dates", "when each listed call's fee is paid, if not then. It is discounted to the call on today's curve"
    ),
    Column(
        "settlement",
        "`physical`, or `cash` at the collateralised price, which is worth the same; or `par_yield`, for a European "
        "swaption",
    ),
    Column("spread", "over the index, or a list, one per fixed period (0)", aliases=("margin",)),
    Column(
        "notionals", "a list, one per fixed period. A floating period takes that of the fixed period in which it starts"
    ),
    Column("float_notionals", "a list, one per floating period, where those differ"),
    Column("float_spreads", "the same for spreads"),
    Column("float_gearing", "multiplies the index, but not the spread; or a list of them (1)", is_carried=True),
    Column("fixed_dates", "the unadjusted ends of the fixed periods, in place of regular ones", is_carried=True),
    Column("float_dates", "the same for the floating periods", is_carried=True),
    Column(
        "averaging", "of an [overnight leg](#overnight-legs): `compounded` or `simple` (`compounded`)", is_carried=True
    ),
    Column("lookback", "the business days by which each of its fixings precedes its day (0)", is_carried=True),
    Column("observation_shift", "`yes`: the days' weights look back too (`no`)", is_carried=True),
    Column(
        "lockout",
        "the business days at the end of each period that repeat the fixing before them (0)",
        fallbacks=("rate cutoff",),
        is_carried=True,
    ),
    Column(
        "zero_coupon",
        "`yes`: the notional grows by each fixed coupon, so that the legs net to one bond against a floater",
    ),
    Column("currency", "checked against the index's", aliases=("ccy",)),
    Column("netting_set", "for an [exposure](exposure.md) (that of its currency)", is_carried=True),
    MEAN_REVERSION.column,
    HW_VOLATILITY,
    Column("strategy", "the [calibration](calibration.md) (from the configuration)"),
    Column("strikes", "of its instruments (likewise)"),
    Column("amortizer", "what stands for an exercise whose notional varies (likewise)"),
)

COMMON_NAMES = (*(column.name for column in COMMON_COLUMNS), *conventions.NAMES)
CALL_DATE_COLUMNS = ("first_call", "call_frequency", "call_dates", "notification_dates")
DAILY_COLUMNS = ("averaging", "lookback", "observation_shift", "lockout")
