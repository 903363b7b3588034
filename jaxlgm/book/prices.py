"""The price of every deal in a book."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Float, Int
from numpy import ndarray

from jaxlgm._errors import Note
from jaxlgm.book.bonds import BondValues, bond_figures
from jaxlgm.book.book import Batch, Book
from jaxlgm.book.config import Config
from jaxlgm.book.notes import FittedInstruments, fit_notes, grid_notes
from jaxlgm.book.options import batch_notes, fitted_instruments, prepare_batch
from jaxlgm.book.paged_options import Calibrated, Valued, lay_on_pages
from jaxlgm.book.paged_swaps import swap_values
from jaxlgm.book.runner import Progress, run
from jaxlgm.book.solving import Solved, solve_batch
from jaxlgm.devices.fallbacks import NeedsDouble
from jaxlgm.devices.placement import current
from jaxlgm.devices.rows import Rows
from jaxlgm.market.market_data import IndexMarket, MarketData
from jaxlgm.pricing.stages import Prepared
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
    instruments: FittedInstruments | None = None
    valued: Valued | None = None  # of options on moments
    prepared: Prepared | None = None  # of options on flows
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


def simulate(market: MarketData, config: Config, batch: Batch) -> "Simulated":
    from jaxlgm.book.simulated import Simulated  # only a market model pays for this import

    return Simulated(market, config, batch)


def price_batch(market: MarketData, config: Config, batch: Batch) -> Priced:
    """Returns the prices of any batch. Raises `Unfit` for the deals that need a slower method."""
    view = batch.view(market)
    if batch.strategy is None:
        return Priced({"swap_npv": swap_values(batch, view)}, [])
    if config.is_simulated:
        return simulate(market, config, batch).priced()
    if batch.is_paged:
        priced = price_on_moments(market, config, batch, view)
    else:
        NeedsDouble.raise_for(np.full(len(batch.rows), current().single))
        priced = price_on_flows(market, config, batch, prepare_batch(batch, view))
    with np.errstate(all="ignore"):  # a bond that failed has no figures
        _add_bond_figures(batch, view, config, priced)
    return priced


def price_on_moments(
    market: MarketData, config: Config, batch: Batch, view: IndexMarket, layer: Int[ndarray, "deals"] | None = None
) -> Priced:
    """Returns the prices of options on pages. `layer` is each deal's, if the `view` is a stack of markets."""
    valued = Valued(Calibrated(batch, view, lay_on_pages(batch), layer), config)
    # A bond's calls are not quoted as Europeans.
    best = np.where(valued.values, np.nan, 0) if batch.deals.quotes else valued.best_european
    figures = _Figures(valued.values, valued.calibrated.held[0], best, valued.calibrated.instruments)
    priced = figures.priced(batch, market)._replace(valued=valued)
    priced.notes.extend(grid_notes(batch.rows, config, valued.errors, valued.tolerance))
    return priced


def price_on_flows(market: MarketData, config: Config, batch: Batch, prepared: Prepared) -> Priced:
    """Returns the prices of padded options that have been calibrated."""
    solved = solve_batch(prepared, batch.deals.option.count, config)
    best = np.where(solved.values, np.nan, 0) if solved.europeans is None else np.maximum(solved.europeans.max(-1), 0)
    figures = _Figures(
        solved.values, prepared.claim.held, best, prepared.fit and fitted_instruments(batch, prepared.fit)
    )
    priced = figures.priced(batch, market)._replace(prepared=prepared, solved=solved)
    priced.notes.extend(batch_notes(batch, config, prepared, solved))
    if prepared.checks.skew is not None:
        priced.columns["skew"] = prepared.checks.skew
    return priced


class _Figures(NamedTuple):
    """Of a long position in each option, per unit of notional."""

    option: Float[ndarray, "deals"]
    held: Float[ndarray, "deals"]  # what comes with the option, and is part of its deal's swap
    best_european: Float[ndarray, "deals"]
    instruments: FittedInstruments | None

    def priced(self, batch: Batch, market: MarketData) -> Priced:
        columns = {
            "option_npv": batch.weights * self.option,
            "swap_npv": batch.weights * self.held,
            "max_european": batch.weights * self.best_european,
        }
        if not self.instruments:
            return Priced(columns, [])
        columns["calibration_error"] = self.instruments.worst_miss()
        return Priced(columns, list(fit_notes(batch, market, self.instruments)), self.instruments)


def _add_bond_figures(batch: Batch, view: IndexMarket, config: Config, priced: Priced) -> None:
    """Adds their quoted figures to the prices of a batch, if it is one of bonds."""
    if (valued := priced.valued) and (quotes := batch.deals.quotes):
        model, pages = BondValues.on_moments(valued), valued.calibrated.pages

        def at_spread(spread: Float[ndarray, "deals"]) -> BondValues:
            return BondValues.on_moments(Valued(Calibrated(batch, view, pages, spread=spread), config))

    elif priced.prepared and priced.solved and isinstance(bond := batch.deals.payoff, Bond):
        model, quotes = BondValues.on_flows(bond, priced.prepared, priced.solved), bond.quotes

        def at_spread(spread: Float[ndarray, "deals"]) -> BondValues:
            deals = batch.deals._replace(payoff=bond._replace(spread=spread))
            prepared = prepare_batch(batch._replace(deals=deals), view)
            return BondValues.on_flows(bond, prepared, solve_batch(prepared, deals.option.count, config))

    else:
        return
    figures, note = bond_figures(batch.rows, quotes, model, at_spread)
    priced.columns.update(figures)
    priced.notes.append(note)


def price_book(
    book: Book, market: MarketData, config: Config, notes: list[Note], progress: Progress | None = None
) -> Prices:
    def work(batch: Batch) -> Priced:
        return price_batch(market, config, batch).figures_only()

    prices = Prices.empty(len(book))
    for batch, priced in run(work, book, market, notes, progress, 8 if config.is_simulated else 1024):
        priced.record(batch, prices, notes)
    return prices
