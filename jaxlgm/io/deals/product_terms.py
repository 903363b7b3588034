"""Which product each row of a deals table is, and the terms of those beyond plain swaps and swaptions."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from jaxlgm.book.book import NOT_IN_MARKET
from jaxlgm.dates.ragged import Ragged
from jaxlgm.dates.step_lists import StepLists
from jaxlgm.io.tables.reader import Reader
from jaxlgm.legs.terms import BondTerms, Conventions, CouponTerms, CurrencyTerms, Family, Foreign
from jaxlgm.market.market_data import MarketData
from jaxlgm.parsers import conventions, values

CALL_DATES = ("first_call", "call_frequency", "call_dates", "notification_dates")
WITH_MARGIN = ("capped_floater", "super_floater")


class Product(NamedTuple):
    name: str
    family: Family
    is_swap: bool = False  # it holds a running swap
    has_calls: bool = False
    sign: float = 1.0  # of the index in its coupon, or in its options' payoff
    required: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()


def _structured(name: str, family: Family, sign: float, required: str, optional: str) -> list[Product]:
    bullet = Product(name, family, True, False, sign, tuple(required.split()), tuple(optional.split()))
    return [bullet._replace(name=f"callable_{name}", has_calls=True), bullet]


_LIMITED = {"required": ("rights",), "optional": ("rights_used",)}
_FOREIGN = {
    "required": ("foreign_index", "foreign_notional"),
    "optional": ("foreign_rate", "foreign_spread", "foreign_frequency", "foreign_day_count", "exchange_on_call"),
}
_SWAPTION, *_ = PRODUCTS = [
    Product("swaption", Family.PLAIN, has_calls=True),
    Product("callable_swap", Family.PLAIN, is_swap=True, has_calls=True),
    Product("swap", Family.PLAIN, is_swap=True),
    *_structured("inverse_floater", Family.FLOATER, -1, "", "gearing floor cap"),
    *_structured("capped_floater", Family.FLOATER, 1, "cap", "gearing floor"),
    *_structured("super_floater", Family.FLOATER, 1, "gearing", "floor cap"),
    *_structured("range_accrual", Family.RANGE, 1, "", "range_low range_high"),
    Product("cap", Family.CAP),
    Product("floor", Family.CAP, sign=-1),
    Product("digital_cap", Family.DIGITAL, required=("payout",)),
    Product("digital_floor", Family.DIGITAL, sign=-1, required=("payout",)),
    Product("caption", Family.CAPTION, has_calls=True, required=("fee",)),
    Product("floortion", Family.CAPTION, has_calls=True, sign=-1, required=("fee",)),
    Product("autocap", Family.RIGHTS, **_LIMITED),  # type: ignore[arg-type]
    Product("chooser_cap", Family.RIGHTS, **_LIMITED),  # type: ignore[arg-type]
    Product("revolver", Family.REVOLVER, optional=("min_drawn", "drawn", "commitment_fee", "rights", "rights_used")),
    Product("bond", Family.BOND, optional=("issuer", "market_price")),
    Product("callable_bond", Family.BOND, has_calls=True, optional=("issuer", "market_price", "call_price")),
    Product("puttable_bond", Family.BOND, has_calls=True, optional=("issuer", "market_price", "call_price")),
    Product("cross_currency_swaption", Family.CROSS_CURRENCY, False, True, **_FOREIGN),  # type: ignore[arg-type]
    Product("callable_cross_currency_swap", Family.CROSS_CURRENCY, True, True, **_FOREIGN),  # type: ignore[arg-type]
]
PRODUCT_COLUMNS = tuple(
    dict.fromkeys(name for each in PRODUCTS for name in each.optional + each.required if name != "fee")
)
_REMARKS = {"issuer", "market_price"}  # a deal that does not read these can still be priced

_product = values.one_of(
    {each.name: each for each in PRODUCTS},
    swaption="bermudan swaption",
    callableswap="callable,cancellable swap,cancelable swap",
    swap="IRS,OIS",
    digitalcap="digital",
    puttablebond="putable bond",
    choosercap="chooser,flexi cap",
)


class Products:
    def __init__(self, reader: Reader) -> None:
        self.reader = reader
        self._codes, self._found = reader.coded("product", _product, _SWAPTION)

    def each(self, read: Callable[[Product], Any]) -> ndarray:
        return np.array(list(map(read, self._found)))[self._codes]

    def named(self, *endings: str) -> Bool[ndarray, "deals"]:
        return self.each(lambda product: product.name.endswith(endings))

    def any(self, test: Callable[[Family], bool]) -> bool:
        return any(test(product.family) for product in self._found)

    @property
    def all_plain(self) -> bool:
        return not self.any(lambda family: not family.is_plain_swap)

    def columns(self) -> set[str]:
        """Those that some deal's product reads, beyond a plain swap's."""
        found = {name for product in self._found for name in product.optional + product.required}
        return found | {"margin"} if self.any(lambda family: family is Family.FLOATER) else found

    def refuse(self, where: Bool[ndarray, "deals"], name: str, cause: str, fatal: bool = True) -> None:
        """`a {product}` in the cause stands for the product. A warning begins with the column's name."""
        for code in np.unique(self._codes[where]):
            product = self._found[code].name
            text = cause.replace("a {product}", "an {product}" if product[0] in "aeiou" else "a {product}")
            text = (text if fatal else f"{name} {text}").replace("{product}", product)
            self.reader.refuse(where & (self._codes == code), name, text, fatal)

    def coupon_terms(self, size: Float[ndarray, "deals"]) -> CouponTerms:
        reader, gearing = self.reader, self.reader.numbers("gearing", 1.0)
        reader.refuse((gearing < 0) | (gearing > 20), "gearing", "{} is not from 0 to 20; the product gives its sign")
        low = self._bounds("floor", "range_low", np.where(self.named("inverse_floater"), 0, -np.inf))
        high = self._bounds("cap", "range_high", np.full(len(size), np.inf))
        rows = Ragged.of_counts(np.maximum(low.counts, high.counts))
        crossed = rows.keep(low.at(rows.owner, rows.position) > high.at(rows.owner, rows.position)).counts > 0
        is_range = self.named("range_accrual")
        reader.refuse(crossed & is_range, "range_high", "{} is below range_low")
        reader.refuse(crossed & ~is_range, "cap", "{} is below the floor")
        unbounded = is_range & ~reader.given("range_low") & ~reader.given("range_high")
        reader.refuse(unbounded, "range_high", "give this, range_low or both")

        payout, fee = (self._rate(name) for name in ("payout", "commitment_fee"))
        rights, used = self._count("rights", np.inf), self._count("rights_used", np.nan)
        reader.refuse(used > rights, "rights_used", "{} is more than rights")
        least, drawn = reader.numbers("min_drawn", 0.0) / size, reader.numbers("drawn") / size
        for name, share in (("min_drawn", least), ("drawn", drawn)):
            reader.refuse((share < 0) | (share > 1), name, "{} is outside the limits, zero to notional")
            reader.refuse((share > 0) & (share < 1e-5), name, "{} is a tiny share of notional; give an amount")
        gearing = self.each(lambda product: product.sign) * gearing
        return CouponTerms(gearing, low, high, payout, rights, used, self.named("autocap"), least, drawn, fee)

    def check_terms(self, position: Float[ndarray, "deals"], american: Bool[ndarray, "deals"]) -> None:
        """Those that a product cannot have."""
        reader, has_calls, is_bond = self.reader, self.each(lambda each: each.has_calls), self.named("bond")
        is_crossed = self.each(lambda each: each.family is Family.CROSS_CURRENCY)
        is_swap, is_plain = (
            self.each(lambda each: each.is_swap) | is_crossed,
            self.each(lambda each: each.family.is_plain_swap),
        )
        for name in CALL_DATES:
            given = ~has_calls & reader.given(name)
            self.refuse(given & (is_swap | is_bond), name, "a {product} has no calls; is it a callable_{product}?")
            self.refuse(given & ~is_swap & ~is_bond, name, "a {product} has no calls")
        cause = "a {product} has no option to be short of; side alone gives its direction"
        self.refuse(is_swap & ~has_calls & (position < 0), "position", cause)
        if self.all_plain:
            return
        self._check_columns()
        self.refuse(american & ~is_plain, "exercise", "a {product} is no American; give call_frequency or call_dates")
        cause = "is for plain swaps; a zero-coupon bond has a fixed_rate of 0"
        self.refuse(~is_plain & reader.choices("zero_coupon", values.flag, False), "zero_coupon", cause)
        self.refuse(~is_plain & ~has_calls & reader.given("fee"), "fee", "a {product} has no call to pay it on")
        for name in ("fee", "spread", "float_spreads", "float_notionals", "notification_dates"):
            unread = is_bond | (is_crossed & (name not in ("fee", "spread")))
            unread |= ~is_plain & ~is_swap & name.startswith("float_")
            self.refuse(unread & reader.given(name), name, "is not a term of a {product}")
        for name in (name for name in conventions.NAMES if name.startswith("float_")):
            self.refuse(is_bond & reader.given(name), name, "a {product} has no floating leg")
        for name in (name for name in conventions.NAMES if name.startswith("fixed_")):
            self.refuse(~is_plain & ~is_swap & ~is_bond & reader.given(name), name, "a {product} has no fixed leg")

    def _check_columns(self) -> None:
        is_plain = self.each(lambda product: product.family.is_plain_swap)
        for name in (*PRODUCT_COLUMNS, "fee"):
            given, required = self.reader.given(name), self.each(lambda product, name=name: name in product.required)  # type: ignore[misc]
            self.refuse(required & ~given, name, "a value is required for a {product}")
            if name != "fee" and name not in _REMARKS:
                self.refuse(given & ~self._reads(name) & ~is_plain, name, "is not a term of a {product}")

    def ignored_columns(self) -> Iterator[tuple[str, Bool[ndarray, "deals"]]]:
        """Columns that some products read, each with the deals that are priced without it.

        The settings of a model, such as `mean_reversion`, are no terms of a deal, and `issuer` is only a label.
        """
        has_calls = self.each(lambda product: product.has_calls)
        is_bond = self.named("bond")
        for name in ("exercise", "notice", "fee"):
            yield name, ~has_calls
        for name in ("fee_dates", "settlement"):
            yield name, ~has_calls | is_bond
        yield "side", is_bond | self.each(lambda product: product.family.is_caplets)
        read_by_some = self.columns()
        for name in PRODUCT_COLUMNS:
            if name in read_by_some and name != "issuer":
                yield name, ~self._reads(name)
        if "margin" in read_by_some and self.reader.header("margin") != self.reader.header("spread"):
            yield "margin", ~self.named(*WITH_MARGIN)

    def _reads(self, name: str) -> Bool[ndarray, "deals"]:
        return self.each(lambda product: name in product.required + product.optional)

    def _rate(self, name: str) -> Float[ndarray, "deals"]:
        rates = self.reader.numbers(name, 0.0)
        self.reader.refuse((rates < 0) | (rates > 0.25), name, "{} is not a rate from 0 to 25%; write it like 1.5%")
        return rates

    def _count(self, name: str, default: float) -> Float[ndarray, "deals"]:
        counts = self.reader.numbers(name, default)
        self.reader.refuse((counts < 0) | (np.floor(counts) < counts), name, "{} is not a whole number")
        return counts

    def _bounds(self, name: str, other: str, default: Float[ndarray, "deals"]) -> StepLists:
        """The lists of one column, or of the other where that is given."""
        first, second = self.reader.number_lists(name, default), self.reader.number_lists(other, None)
        for column, steps in ((name, first), (other, second)):
            too_large = steps.any(lambda each: np.isfinite(each) & (np.abs(each) > 1))
            self.reader.refuse(too_large, column, "{} is over 100%; if it is in percent, write it like 4.25% or 0.0425")
        return first.replaced(second.counts > 0, second)


def bond_terms(products: Products) -> BondTerms:
    """Returns the terms that only bonds have. Prices are read per 100."""
    reader = products.reader
    issuer = np.where(products.named("bond"), reader.choices("issuer", str, "").astype(object), "")
    prices, market_price = reader.number_lists("call_price", 1.0, unit=-2), reader.numbers("market_price", unit=-2)
    cause = "{} is not a price per 100, such as 101.5"
    reader.refuse(prices.any(lambda each: (each < 0.05) | (each > 10)), "call_price", cause)
    reader.refuse((market_price < 0.02) | (market_price > 10), "market_price", cause)
    direction = products.named("callable_bond") * 1.0 - products.named("puttable_bond")
    return BondTerms(direction, prices, market_price, issuer)


def foreign_legs(
    products: Products,
    market: MarketData,
    size: Float[ndarray, "deals"],
    domestic: Sequence[Conventions],
    convention: Int[ndarray, "deals"],
) -> tuple[CurrencyTerms, Int[ndarray, "deals"], list[Foreign | None]]:
    """The terms, a code for each deal, and what the codes stand for. The foreign leg rolls on the domestic calendar."""
    reader, is_own = products.reader, products.named("cross_currency_swaption", "cross_currency_swap")
    index_codes, indices = reader.coded("foreign_index", conventions.index_parser(market.indices), None)
    months, notional = reader.choices("foreign_frequency", values.frequency, 0), reader.numbers("foreign_notional", 1.0)
    count_codes, day_counts = reader.coded("foreign_day_count", conventions.day_count, None)
    rate, spread = reader.numbers("foreign_rate"), reader.numbers("foreign_spread", 0.0)
    reader.refuse(notional <= 0, "foreign_notional", "{} is not positive")
    for name, column in (("foreign_rate", rate), ("foreign_spread", spread)):
        reader.refuse(np.abs(column) > 0.25, name, "{} is over 25%; write it like 4.25% or 0.0425")
    for fixed, floating in (("fixed_rate", "spread"), ("foreign_rate", "foreign_spread")):
        cause = f"give either this, for a fixed leg, or {floating} (which may be 0), for a floating one"
        reader.refuse(is_own & (reader.given(fixed) == reader.given(floating)), fixed, cause)

    floats, codes, found = (~reader.given("fixed_rate"), np.isnan(rate)), np.zeros(len(size), np.int64), {None: 0}
    for row in np.flatnonzero(is_own & (index_codes > 0)):
        own, index, is_row = domestic[convention[row]], indices[index_codes[row]], np.arange(len(size)) == row
        if index is None:
            continue
        pair = index.currency + own.index.currency
        if index.currency == own.index.currency:
            reader.refuse(is_row, "foreign_index", "{} is in the domestic currency")
            continue
        lacking = (
            f"curve for {index.name}" if index.name not in market.curves else f"[fx.{pair}], and no pair is inverted"
        )
        reader.refuse(
            is_row & (index.name not in market.curves or pair not in market.exchanges),
            "foreign_index",
            f"{NOT_IN_MARKET} {lacking}",
        )
        if quotes := market.exchanges.get(pair):
            unlike = not 0.2 < notional[row] * quotes.exchange.spot / size[row] < 5
            reader.refuse(
                is_row & unlike,
                "foreign_notional",
                "foreign_notional {} is far from the domestic notional at spot",
                fatal=False,
            )
        leg = index.floating if floats[1][row] else index.fixed
        leg = replace(
            own.fixed,
            months=months[row] or leg.months,
            day_count=day_counts[count_codes[row]] or leg.day_count,
            pay_lag=leg.pay_lag,
        )
        foreign: Any = Foreign(Conventions(index, leg, leg), bool(floats[0][row]), bool(floats[1][row]))
        codes[row] = found.setdefault(foreign, len(found))
    exchanges = reader.choices("exchange_on_call", values.flag, True).astype(float)
    return CurrencyTerms(notional / size, np.nan_to_num(rate), spread, exchanges), codes, list(found)
