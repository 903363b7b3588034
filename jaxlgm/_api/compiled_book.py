"""A book as a pure JAX function of its quotes."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from types import ModuleType
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import polars as pl
from jax import Array, lax
from jaxtyping import Float

from jaxlgm._api.inputs import MarketLike, load, on_its_device
from jaxlgm._errors import InputError
from jaxlgm._programs import compiled, on_one_device
from jaxlgm.book.runner import measure_book
from jaxlgm.io.config import ConfigLike
from jaxlgm.io.deals.deals_file import DealsLike
from jaxlgm.io.results.price_table import is_priced
from jaxlgm.market.market_data import MarketData
from jaxlgm.market.quote_tree import MEAN_REVERSION, QuoteTree, completed, labels_of, quotes_of
from jaxlgm.measures.book_functions import BookCalibration, BookStatus, calibration_of, npv_of, status_of
from jaxlgm.measures.pure_book import PureBook
from jaxlgm.measures.settle import Settle

Result = TypeVar("Result")


class CompiledBook:
    """A book whose dates and grids are settled. Get one from `compile_book`.

    Its three methods are pure JAX functions of the quotes. They take a dict like `quotes`, from which any entry may be
    left out to keep its settled value. They need double precision, so enter `jax.enable_x64()` outside your own `jit`,
    `grad` or `vmap`. A plain call outside that context gives NumPy arrays.

    Attributes:
        ids: Each deal's id, in input order.
        prices: The table that `price` gives at the settled quotes, with every message in full.
    """

    def __init__(self, book: PureBook, market: MarketData, prices: pl.DataFrame, device: jax.Device) -> None:
        self.ids: list[str] = prices["id"].to_list()
        self.prices = prices
        self._book = book
        self._market = market
        self._device = device
        self._placed: PureBook | None = None
        self._programs: dict[Callable, Callable] = {}  # for plain calls
        self._settled_quotes = quotes_of(market) | {MEAN_REVERSION: book.mean_reversion}
        # The book holds these, so that their traces and programs are freed with it.
        functions = (npv_of, status_of, calibration_of)
        self._traced: dict[Callable, Callable] = {one: jax.jit(partial(_on_constants, one)) for one in functions}

    def __repr__(self) -> str:
        return f"CompiledBook({len(self.ids):,} deals on {self._market.valuation_date})"

    @property
    def quotes(self) -> QuoteTree:
        """A new dict of the settled quotes, as NumPy arrays in decimals and in the order of their files.

        `quotes["curves"]`, `["vols"]`, `["smiles"]` and `["caplets"]` are those of `Market.quotes`, by index.
        `quotes["mean_reversion"]` has each deal's κ.
        """
        return jax.tree.map(np.copy, self._settled_quotes)

    @property
    def labels(self) -> QuoteTree:
        """The name of each of the `quotes`, in arrays of the same shapes: such as "10Y", "5Y x 10Y" or a deal's id."""
        return labels_of(self._market) | {MEAN_REVERSION: np.array(self.ids)}

    def npv(self, quotes: Mapping[str, object]) -> Float[Array, "deals"]:
        """Returns each deal's value, with the curves built and the deal calibrated afresh.

        Args:
            quotes: All of `self.quotes` or some of them. One number may stand for a whole array.

        Returns:
            The `npv` of `price`, in each deal's currency. A deal that fails is NaN, and its derivatives are zero.

        Raises:
            InputError: If the quotes have an unknown key or a wrong shape, or are traced in single precision.
        """
        return self._run(npv_of, quotes)

    def status(self, quotes: Mapping[str, object]) -> BookStatus:
        """Returns each deal's status, its estimated grid error, and the causes of its errors and warnings.

        Args:
            quotes: As for `npv`.
        """
        return self._run(status_of, quotes)

    def calibration(self, quotes: Mapping[str, object]) -> BookCalibration:
        """Returns each deal's ζ and H, and its calibration instruments. They all have first derivatives.

        Args:
            quotes: As for `npv`.
        """
        return self._run(calibration_of, quotes)

    def _run(self, function: Callable[[PureBook, QuoteTree], Result], given: Mapping[str, object]) -> Result:
        """Returns a function of the quotes: as a part of the caller's own trace, or from a program of the cache."""
        quotes = completed(given, self._settled_quotes)
        has_doubles = jax.dtypes.canonicalize_dtype(np.float64) == np.float64
        if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(quotes)):
            if not has_doubles:
                raise InputError(
                    "a compiled book needs double precision: put `with jax.enable_x64():` around your own jit or grad"
                )
            return self._traced[function](self._book, self._filled(jnp, quotes))
        with jax.enable_x64():
            if self._placed is None:
                self._placed = jax.device_put(self._book, self._device)
            arguments = (self._placed, jax.device_put(self._filled(np, quotes), self._device))
            if function not in self._programs:
                shardings = (on_one_device(self._device),) * len(arguments)
                self._programs[function] = compiled(function, (function,), *arguments, shardings=shardings)
            result = self._programs[function](*arguments)
        return result if has_doubles else jax.tree.map(np.asarray, result)  # JAX would round them when they are used

    def _filled(self, arrays: ModuleType, quotes: QuoteTree) -> QuoteTree:
        """Returns the quotes in double precision, with each lone number spread over its array."""

        def filled(given: Array, settled: np.ndarray) -> Array:
            return arrays.broadcast_to(arrays.asarray(given, np.float64), settled.shape)

        return jax.tree.map(filled, quotes, self._settled_quotes)


@on_its_device
def compile_book(deals: DealsLike, market: MarketLike, config: ConfigLike = None) -> CompiledBook:
    """Settles a book's dates and grids, and returns it as a pure JAX function of its quotes.

    Args:
        deals: As for `price`.
        market: As for `price`. Each deal's grid is chosen for these quotes.
        config: As for `price`, with any model but the market models. The book is in float64, and on one machine.

    Returns:
        The book, whose `npv(quotes)` can be used under `jit`, `grad`, `jacrev`, `jvp`, `hessian` and `vmap`.

    Raises:
        InputError: Only if nothing can run.

    Example:
        >>> deal = {"id": "10nc1", "index": "USD-SOFR", "side": "payer", "notional": "10m", "fixed_rate": "4%"}
        >>> book = jaxlgm.compile_book([deal | {"start": "1Y", "end": "10Y"}], "demo/market.toml")
        >>> bool(book.npv({"mean_reversion": 0.05}) > book.npv(book.quotes))
        True
    """
    inputs = load(deals, market, config)
    book = replace(inputs.book, cluster=None)
    prices, settlement = measure_book(Settle(), book, inputs.market, inputs.notes)
    table = inputs.table(prices)

    passing = set(map(id, settlement.passing_notes))
    has_standing_warning = np.zeros(len(book), bool)
    for note in inputs.notes:
        has_standing_warning[note.rows] |= not note.fatal and id(note) not in passing
    kappa = np.nan_to_num(book.terms.parameters.mean_reversion, nan=inputs.config.mean_reversion)
    pure = PureBook.of(settlement.batches, inputs.market, kappa, ~is_priced(table), has_standing_warning)
    return CompiledBook(pure, inputs.market, table, book.placement.devices[0])


def _on_constants(function: Callable[[PureBook, QuoteTree], Result], book: PureBook, quotes: QuoteTree) -> Result:
    """Returns a function of a book that is a constant of the caller's program, which XLA must not try to fold."""
    return function(lax.optimization_barrier(book), quotes)
