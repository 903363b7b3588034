"""A batch of resolved deals, the engine that values it, and the one type of result that every engine gives."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Generic, NamedTuple, TypeVar

import numpy as np
import polars as pl
from jaxtyping import Float, Int
from numpy import ndarray

from jaxlgm._errors import Note
from jaxlgm._types import AnyArray, PerDeal
from jaxlgm.dates.days import Days
from jaxlgm.devices.grouping import Rows, take
from jaxlgm.interfaces.settled import Settled
from jaxlgm.interfaces.slopes import ByCoefficient, FittedInstruments, Slopes
from jaxlgm.market.credit import Credit
from jaxlgm.market.market_data import CurveFactors, Factors, IndexMarket, MarketData

Layout = TypeVar("Layout")  # of an engine's deals: a tree whose arrays and `Lists` each run over the deals

NO_GRID = -1


class Scenarios(NamedTuple):
    """Several versions of one index's market, and the one in which each deal of a batch is to be valued."""

    stack: Factors  # each array has the scenarios on its first axis
    layer: Int[ndarray, "deals"]
    credit: Float[ndarray, "scenarios issuers+1 quotes"]  # what is added to the spreads, by the issuer's place

    def moved_credit(self, credit: Credit, place: Int[ndarray, "deals"]) -> Credit:
        """Returns each deal's credit in its own scenario, given the place of its issuer."""
        return credit._replace(spreads=credit.spreads + self.credit[self.layer, place])


class Engine(ABC, Generic[Layout]):
    """A method of valuing deals, with its settings. Batches on pages are joined if their engines are equal."""

    is_paged: ClassVar[bool] = False  # its deals' lists stay end to end; otherwise they are padded to size classes
    prices_options: ClassVar[bool] = True  # it needs a model, and is not only discounting

    @property
    @abstractmethod
    def vols(self) -> tuple[str, ...]:
        """The kinds of vol that it reads: "swaption", "caplet", both or neither."""

    @abstractmethod
    def value(
        self, batch: "Batch[Layout]", market: MarketData, scenarios: Scenarios | None = None
    ) -> "Valuation[Layout]":
        """Returns the valuation of a batch. Raises `Unfit` for the deals that need a slower method."""

    def mean_reversions(self, deals: Layout) -> PerDeal:
        """Returns each deal's κ. It is asked only of an engine that prices options and can be settled."""
        raise NotImplementedError

    @classmethod
    def settle(cls, batches: "Sequence[Gridded[Layout]]") -> Settled:
        """Returns all of a book's batches for this type of engine as one pure function. A simulation offers none."""
        raise NotImplementedError


class ExtraFigures(ABC):
    """What turns a valuation into further columns of the price table. It is a pytree whose arrays run over deals."""

    @abstractmethod
    def add_to(self, valuation: "Valuation") -> None:
        """Adds the figures, and any notes on them, to a valuation."""


@dataclass(frozen=True)
class Batch(Generic[Layout]):
    """Some resolved options, or some swaps, that one engine values with one set of programs."""

    index: str
    engine: Engine[Layout]
    rows: Rows  # each deal's place in the book
    weights: PerDeal  # the signed size of each position
    deals: Layout
    extra: ExtraFigures | None = None

    def view(self, market: MarketData) -> IndexMarket:
        """Returns the part of the market that the batch's programs read."""
        return market.index_markets[self.index].only(self.engine.vols)

    def only(self, members: Rows | slice) -> "Batch[Layout]":
        """Returns some of the deals."""
        rows, weights, deals, extra = take((self.rows, self.weights, self.deals, self.extra), members)
        return replace(self, rows=rows, weights=weights, deals=deals, extra=extra)

    def value(self, market: MarketData) -> "Valuation[Layout]":
        """Returns the valuation of the batch, with its product's extra figures."""
        valuation = self.engine.value(self, market)
        if self.extra is not None:
            self.extra.add_to(valuation)
        return valuation


class DealGrids(NamedTuple):
    """The grids that a valuation chose, as rungs of its engine's ladder. A deal that needs none has `NO_GRID`."""

    price: Int[ndarray, "deals"]
    gamma: Int[ndarray, "deals"]  # for second derivatives
    needs: object = None  # a tree of whatever else the engine must know of each deal to roll it back again


class Gridded(NamedTuple, Generic[Layout]):
    """A batch with its grids, which are None if its engine has none."""

    batch: Batch[Layout]
    grids: DealGrids | None


class Valuation(ABC, Generic[Layout]):
    """The prices of one batch, and the means to find more about them. Measures know deals only through this."""

    def __init__(self, batch: Batch[Layout], market: MarketData) -> None:
        self.batch = batch
        self.market = market
        self.figures: dict[str, PerDeal] = {}  # by column of the price table, signed for our position
        self.notes: list[Note] = []  # their rows are places in the book
        self.standing_notes: list[Note] = []  # those of the `notes` that other quotes would not change
        self.instruments: FittedInstruments | None = None  # if hedges can be given in terms of them

    @property
    def npv(self) -> PerDeal:
        """The value of each position."""
        return self.figures.get("option_npv", 0.0) + self.figures["swap_npv"]

    def failed_rows(self) -> Rows:
        """Returns the places in the book of the deals that have an error so far."""
        errors = [np.asarray(note.rows, int) for note in self.notes if note.fatal]
        return np.concatenate([np.zeros(0, int), *errors])

    @abstractmethod
    def slopes(self) -> Slopes:
        """Returns the first derivatives of each price, with the model calibrated afresh."""

    @abstractmethod
    def curve_slope_changes(self, direction: CurveFactors) -> ByCoefficient:
        """Returns how the slopes in the curves' coefficients change as those move in a `direction`."""

    def grids(self) -> DealGrids | None:
        """Returns the grids that gave the prices, if there are any."""
        return None

    def explanation(self) -> dict[str, pl.DataFrame]:
        """Returns those of the `EXPLANATION_TABLES` that apply to these deals."""
        return {}


def layered_view(batch: Batch, market: MarketData, scenarios: Scenarios | None) -> tuple[IndexMarket, Rows]:
    """Returns the market that a batch on pages reads, and the layer of it that each deal reads.

    Under scenarios, the market is a stack with a layer for each. Otherwise it has no layers, and the numbers are zero.
    """
    view = batch.view(market)
    if scenarios is None:
        return view, np.zeros_like(batch.rows)
    return view.with_factors(scenarios.stack), scenarios.layer


def days_of(times: Float[AnyArray, "*shape"], market: MarketData) -> Days:
    """Returns the dates that are so many years from the valuation date."""
    return market.today + np.round(365 * np.asarray(times)).astype(np.int64)


# The tables of `explain`. The column `row` is the deal's place in the book.
EXPLANATION_TABLES = {
    "calls": pl.Schema({
        "row": pl.Int64,
        "notification_date": pl.Date,
        "call_date": pl.Date,
        **dict.fromkeys(["forward", "european", "boundary_rate", "boundary_state", "probability"], pl.Float64),
    }),
    "instruments": pl.Schema({
        "row": pl.Int64,
        "series": pl.String,
        "expiry": pl.Date,
        **dict.fromkeys(["tenor", "forward", "strike", "market_vol", "model_vol", "error_bp"], pl.Float64),
        "held_level": pl.Boolean,
        "strike_limited": pl.Boolean,
    }),
    "model": pl.Schema({
        "row": pl.Int64,
        "date": pl.Date,
        **dict.fromkeys(["zeta", "H", "hw_mean_reversion", "hw_volatility"], pl.Float64),
    }),
    "coupons": pl.Schema({
        "row": pl.Int64,
        "end": pl.Date,
        **dict.fromkeys(["forward", "expected_rate", "value", "model_vol", "first_vol", "second_vol"], pl.Float64),
    }),
}  # fmt: skip
