"""The price of every deal in a book."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jax import Array
from jaxtyping import Float
from numpy import ndarray

from jaxlgm._errors import Note
from jaxlgm.book import precision
from jaxlgm.book.batches import Rows
from jaxlgm.book.bonds import bond_figures
from jaxlgm.book.book import Batch, Book
from jaxlgm.book.chunks import map_deals
from jaxlgm.book.config import Config
from jaxlgm.book.options import batch_notes, prepare_batch
from jaxlgm.book.placement import current
from jaxlgm.book.runner import Progress, run
from jaxlgm.book.solving import Solved, solve_batch
from jaxlgm.cashflows.legs import receiver_value
from jaxlgm.market.market import IndexMarket, Market
from jaxlgm.pricing.stages import Prepared
from jaxlgm.products.coupons import HeldSwap
from jaxlgm.products.payoffs import Bond

if TYPE_CHECKING:
    from jaxlgm.book.simulated import Simulated


class Prices(NamedTuple):
    """Signed for our position, in each deal's currency."""

    option_npv: Float[ndarray, "deals"]
    swap_npv: Float[ndarray, "deals"]
    max_european: Float[ndarray, "deals"]
    calibration_error: Float[ndarray, "deals"]  # in bp of normal vol; NaN if nothing was calibrated
    more: dict[str, Float[ndarray, "deals"]]  # figures that only some products or models have; NaN for the others

    @property
    def npv(self) -> Float[ndarray, "deals"]:
        return self.option_npv + self.swap_npv

    @classmethod
    def empty(cls, deals: int) -> "Prices":
        return cls(np.zeros(deals), np.zeros(deals), np.zeros(deals), np.full(deals, np.nan), {})


class Priced(NamedTuple):
    """One batch's prices, with what lies behind them."""

    columns: dict[str, Float[ndarray, "deals"]]  # some fields of `Prices`
    notes: list[Note]
    prepared: Prepared | None = None
    solved: Solved | None = None

    def figures_only(self) -> "Priced":
        return Priced(self.columns, self.notes)

    def failed_rows(self) -> Rows:
        return np.concatenate([np.zeros(0, int), *(np.asarray(note.rows, int) for note in self.notes if note.fatal)])

    def record(self, batch: Batch, prices: Prices, notes: list[Note]) -> None:
        for name, column in self.columns.items():
            if name not in Prices._fields and name not in prices.more:
                prices.more[name] = np.full(len(prices.npv), np.nan)
            figures = prices.more[name] if name in prices.more else getattr(prices, name)
            figures[batch.rows] = column + (figures[batch.rows] if name == "swap_npv" else 0)  # it can have two parts
        notes += self.notes


def swap_value(market: IndexMarket, swap: HeldSwap) -> Float[Array, ""]:
    return receiver_value(market.curves, swap)


def simulate(market: Market, config: Config, batch: Batch) -> "Simulated":
    from jaxlgm.book.simulated import Simulated  # only a market model pays for this import

    return Simulated(market, config, batch)


def price_batch(market: Market, config: Config, batch: Batch) -> Priced:
    view = batch.view(market)
    if batch.strategy is None:
        return Priced({"swap_npv": batch.weights * map_deals(swap_value, (), (view,), batch.deals, cost=1)}, [])
    if config.is_simulated:
        return simulate(market, config, batch).priced()
    if current().single:
        precision.check_strategy(batch)
    priced = price_prepared(market, config, batch, prepare_batch(batch, view))
    if current().single and priced.prepared and priced.solved:
        precision.check_rounding(batch, priced.prepared, priced.solved)
    if isinstance(batch.deals.payoff, Bond) and priced.prepared and priced.solved:
        with np.errstate(all="ignore"):  # a bond that failed has no figures
            figures, note = bond_figures(batch, market, config, priced.prepared, priced.solved)
        priced.columns.update(figures)
        priced.notes.append(note)
    return priced


def price_prepared(market: Market, config: Config, batch: Batch, prepared: Prepared) -> Priced:
    solved = solve_batch(prepared, batch.deals.option.count, config)
    columns = {"option_npv": batch.weights * solved.values, "swap_npv": batch.weights * prepared.claim.held}
    best = np.where(solved.values, np.nan, 0) if solved.europeans is None else np.maximum(solved.europeans.max(-1), 0)
    columns["max_european"] = batch.weights * best
    if prepared.checks.skew is not None:
        columns["skew"] = prepared.checks.skew
    if fit := prepared.fit:
        columns["calibration_error"] = 1e4 * np.max(np.abs(fit.model_vol - fit.market_vol) * fit.used, -1)
    return Priced(columns, batch_notes(batch, market, config, prepared, solved), prepared, solved)


def price_book(
    book: Book, market: Market, config: Config, notes: list[Note], progress: Progress | None = None
) -> Prices:
    def work(batch: Batch) -> Priced:
        return price_batch(market, config, batch).figures_only()

    prices = Prices.empty(len(book))
    for batch, priced in run(work, book, market, notes, progress, 8 if config.is_simulated else 1024):
        priced.record(batch, prices, notes)
    return prices
