"""Which product each row of a deals table is, and whether its cells are the ones that this product declares."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Shaped
from numpy import ndarray

from jaxlgm._types import DealFlags, PerDeal
from jaxlgm.extensions import registry
from jaxlgm.interfaces.columns import Column, Elsewhere, ParsedColumn, Variant
from jaxlgm.interfaces.deal_terms import ProductTerms
from jaxlgm.interfaces.product import Product
from jaxlgm.io.deals.common_columns import CALL_DATE_COLUMNS
from jaxlgm.io.tables.reader import Reader
from jaxlgm.legs.terms import CallTerms
from jaxlgm.parsers import conventions, values


class Listing(NamedTuple):
    """One value of the column `product`."""

    product: Product
    variant: Variant


def listings() -> dict[str, Listing]:
    """Returns every variant of every product, by name."""
    return {variant.name: Listing(product, variant) for product in registry.products() for variant in product.variants}


def product_columns() -> list[Column]:
    """Returns the columns that any product declares."""
    variants = (variant for product in registry.products() for variant in product.variants)
    by_name = {column.name: column for variant in variants for column in variant.columns}
    return list(by_name.values())


class ProductColumn:
    """The column `product` of a table that is being read."""

    def __init__(self, reader: Reader) -> None:
        self.reader = reader
        known = listings()
        aliases = {
            values.key(name): ",".join(listing.variant.aliases)
            for name, listing in known.items()
            if listing.variant.aliases
        }
        default = next(iter(known.values()))
        self.codes, self.present = reader.coded("product", values.one_of(known, **aliases), default)

    @property
    def products(self) -> list[Product]:
        """The products in the table. The default one is always among them."""
        return [
            product for product in registry.products() if any(listing.product is product for listing in self.present)
        ]

    @property
    def all_plain(self) -> bool:
        """Whether the table has only plain swaps and options on them."""
        return all(product.is_plain for product in self.products)

    def by_product(self, read: Callable[[Product], object]) -> Shaped[ndarray, "deals"]:
        """Returns, for each deal, what a function reads from its product."""
        return np.array([read(listing.product) for listing in self.present])[self.codes]

    def by_variant(self, read: Callable[[Variant], object]) -> Shaped[ndarray, "deals"]:
        """Returns, for each deal, what a function reads from its variant."""
        return np.array([read(listing.variant) for listing in self.present])[self.codes]

    def is_of(self, product: Product) -> DealFlags:
        """Returns which deals are of one product."""
        return self.by_product(lambda other: other is product)

    def read_names(self) -> set[str]:
        """Returns the columns that some deal reads, beyond the common ones."""
        names = {column.name for listing in self.present for column in listing.variant.columns}
        if any(variant.has_margin for product in self.products for variant in product.variants):
            names.add("margin")
        return names

    def terms(self, size: PerDeal) -> ProductTerms:
        """Returns the values of the columns that the table's products declare, and fails the deals with bad cells."""
        columns = {column.name: column for product in self.products for column in product.columns}
        every = np.ones(len(size), bool)
        by_column = {}
        for name, column in columns.items():
            if isinstance(column, ParsedColumn):
                # Under the header of a carried column, another product's rows may hold anything.
                with self.reader.only_for(self._reads(name) if column.is_carried and self.reader.has(name) else every):
                    by_column[name] = column.read(self.reader, size)
        return ProductTerms(self.codes, tuple(listing.variant.name for listing in self.present), by_column)

    def refuse(self, where: DealFlags, name: str, cause: str, fatal: bool = True) -> None:
        """Notes some deals.

        `a {product}` in the cause stands for each one's. A warning begins with the column's name.
        """
        for code in np.unique(self.codes[where]):
            product = self.present[code].variant.name
            article = "an" if product[0] in "aeiou" else "a"
            text = cause.replace("a {product}", f"{article} {product}").replace("{product}", product)
            self.reader.refuse(where & (self.codes == code), name, text if fatal else f"{name} {text}", fatal)

    def check_terms(self, position: PerDeal, calls: CallTerms, is_american: DealFlags) -> None:
        """Fails the deals that lack a term which their product needs, or have one that it cannot have."""
        has_calls = self.by_variant(lambda variant: variant.has_calls)
        known = listings()
        has_callable_twin = self.by_variant(lambda variant: f"callable_{variant.name}" in known)
        for name in CALL_DATE_COLUMNS:
            is_odd = ~has_calls & self.reader.given(name)
            self.refuse(is_odd & has_callable_twin, name, "a {product} has no calls; is it a callable_{product}?")
            self.refuse(is_odd & ~has_callable_twin, name, "a {product} has no calls")
        has_no_option = self.by_variant(lambda variant: variant.holds_swap) & ~has_calls
        cause = "a {product} has no option to be short of; side alone gives its direction"
        self.refuse(has_no_option & (position < 0), "position", cause)
        if not self.all_plain:
            is_exotic = ~self.by_product(lambda product: product.is_plain)
            self.refuse(is_exotic & calls.is_straddle, "side", "a {product} cannot be a straddle")
            self.refuse(is_exotic & calls.settles_at_par_yield, "settlement", "a {product} has no par yield")
            self._check_product_columns()
            self._check_common_columns(has_calls, is_american)

    def ignored_columns(self) -> Iterator[tuple[str, DealFlags]]:
        """Yields the columns that some products read, each with the deals that are priced without it.

        The settings of a model, such as `mean_reversion`, are no terms of a deal, and are not among them.
        """
        has_no_calls = ~self.by_variant(lambda variant: variant.has_calls)
        for name in ("exercise", "notice", "fee", "fee_dates", "settlement", "last_call"):
            yield name, has_no_calls
        for product in self.products:
            for name in product.ignored_columns:
                yield name, self.is_of(product)
        yield "side", ~self.by_product(lambda product: product.has_side)

        read_by_some = self.read_names()
        for column in product_columns():
            if column.name in read_by_some and column.elsewhere is not Elsewhere.LABEL:
                yield column.name, ~self._reads(column.name)
        if "margin" in read_by_some and self.reader.header("margin") != self.reader.header("spread"):
            yield "margin", ~self.by_variant(lambda variant: variant.has_margin)

    def _reads(self, name: str) -> DealFlags:
        return self.by_variant(lambda variant: any(column.name == name for column in variant.columns))

    def _require(self, name: str) -> None:
        def requires(variant: Variant) -> bool:
            return name in variant.also_requires or any(column.name == name for column in variant.required)

        self.refuse(self.by_variant(requires) & ~self.reader.given(name), name, "a value is required for a {product}")

    def _check_product_columns(self) -> None:
        """Plain swaps only get a warning for another product's term, since their files have always carried such."""
        is_strict = ~self.by_product(lambda product: product.is_plain)
        for column in product_columns():
            self._require(column.name)
            if column.elsewhere is Elsewhere.TERM:
                is_foreign = self.reader.given(column.name) & ~self._reads(column.name)
                self.refuse(is_foreign & is_strict, column.name, "is not a term of a {product}")
        for name in dict.fromkeys(name for listing in self.present for name in listing.variant.also_requires):
            self._require(name)

    def _check_common_columns(self, has_calls: DealFlags, is_american: DealFlags) -> None:
        reader = self.reader
        is_exotic = ~self.by_product(lambda product: product.is_plain)
        cause = "a {product} is no American; give call_frequency or call_dates"
        self.refuse(is_american & ~self.by_product(lambda product: product.has_americans), "exercise", cause)
        cause = "is for plain swaps; a zero-coupon bond has a fixed_rate of 0"
        self.refuse(is_exotic & reader.choices("zero_coupon", values.flag, False), "zero_coupon", cause)
        self.refuse(is_exotic & ~has_calls & reader.given("fee"), "fee", "a {product} has no call to pay it on")

        prefixes = {"fixed": "fixed_", "floating": "float_"}
        for product in self.products:
            is_mine = self.is_of(product)
            for name in product.refused_columns:
                self.refuse(is_mine & reader.given(name), name, "is not a term of a {product}")
            if product.missing_leg:
                self.refuse(is_mine & reader.given("float_gearing"), "float_gearing", "is not a term of a {product}")
            for name in conventions.NAMES:
                if product.missing_leg and name.startswith(prefixes[product.missing_leg]):
                    self.refuse(is_mine & reader.given(name), name, f"a {{product}} has no {product.missing_leg} leg")
