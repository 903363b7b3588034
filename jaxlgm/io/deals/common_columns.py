"""The columns that all products share. A product's own are declared beside it, and so are a model's."""

import numpy as np

from jaxlgm.interfaces.columns import Choice, Column, Number, between
from jaxlgm.interfaces.model import MEAN_REVERSION
from jaxlgm.parsers import conventions, values

_HIGHEST_VOLATILITY = 0.1  # ten times a usual one, so a higher one is a percentage or basis points written bare

SIDE = Choice(
    "side",
    "required: `payer` or `receiver` of the fixed leg, in the swap entered or held",
    aliases=("pay/rec", "pay/receive", "payer/receiver"),
    parser=values.one_of(
        {"payer": -1.0, "receiver": 1.0}, payer="pay,P,pay fixed", receiver="rec,receive,rcv,recv,R,receive fixed"
    ),
    default=1.0,
)
POSITION = Choice(
    "position",
    "`long`: we own the right to exercise; `short`: the counterparty does. It does not flip a callable swap's own legs "
    "(`long`)",
    aliases=("long/short", "buy/sell"),
    parser=values.one_of({"long": 1.0, "short": -1.0}, long="L,buy,bought", short="sell,sold,S"),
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
    Column("id", "required", aliases=("trade id", "deal id", "trade", "deal")),
    Column("index", "required: see [Conventions](#conventions)", aliases=("float index", "floating index")),
    SIDE,
    Column("notional", "required", aliases=("nominal",)),
    Column("fixed_rate", "required. It may be a list, one per fixed period", aliases=("strike", "coupon")),
    Column("start", "required: the unadjusted start of the swap", aliases=("start date", "effective date")),
    Column(
        "end", "required: its unadjusted end", aliases=("end date", "maturity", "maturity date", "termination date")
    ),
    Column("tenor", "its length from `start`, in place of `end`"),
    Column("product", "one of those below, of the [other products](products.md), or a [bond](bonds.md) (`swaption`)"),
    POSITION,
    Column(
        "exercise",
        "`bermudan`, `european` or [`american`](products.md#americans) (`bermudan`)",
        aliases=("exercise type", "exercise style"),
    ),
    Column("first_call", "the first date on which an exercise takes effect (`start`)", aliases=("first call date",)),
    Column("call_frequency", "of the later ones (the fixed frequency)"),
    Column("call_dates", "a list of them instead"),
    Column(
        "notice",
        "before each adjusted call date: `2BD` business days, or `30D` calendar days rolled back to a business day "
        "(the index's spot lag)",
    ),
    Column(
        "notification_dates",
        "a list in place of the four above. Each leg is then entered, or cancelled, from its first period that starts "
        "on or after the date",
    ),
    Column(
        "fee", "the amount that the exerciser pays on the call date, or a list, one per call, past ones included (0)"
    ),
    Column(
        "fee_dates", "when each listed call's fee is paid, if not then. It is discounted to the call on today's curve"
    ),
    Column(
        "settlement",
        "`physical`, or `cash` at the collateralised price, which is worth the same. Par-yield settlement is refused",
    ),
    Column("spread", "over the index, or a list, one per fixed period (0)", aliases=("margin",)),
    Column(
        "notionals", "a list, one per fixed period. A floating period takes that of the fixed period in which it starts"
    ),
    Column("float_notionals", "a list, one per floating period, where those differ"),
    Column("float_spreads", "the same for spreads"),
    Column(
        "zero_coupon",
        "`yes`: the notional grows by each fixed coupon, so that the legs net to one bond against a floater",
    ),
    Column("currency", "checked against the index's", aliases=("ccy",)),
    MEAN_REVERSION.column,
    HW_VOLATILITY,
    Column("strategy", "the [calibration](calibration.md) (from the configuration)"),
    Column("strikes", "of its instruments (likewise)"),
    Column("amortizer", "what stands for an exercise whose notional varies (likewise)"),
)

COMMON_NAMES = (*(column.name for column in COMMON_COLUMNS), *conventions.NAMES)
CALL_DATE_COLUMNS = ("first_call", "call_frequency", "call_dates", "notification_dates")
