"""How a product and a model meet within a compiled program: a payoff is calibrated, and so becomes a claim.

One deal on its flows is priced in two stages. `prepare` calibrates it and lays out its claim. `rolled_back` then
solves that claim on a grid, which the host chooses in between.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from jaxlgm._pytrees import pytree, static
from jaxlgm._types import AnyArray, DealFlags, PerCall
from jaxlgm.calibration.instruments import break_even_shifts
from jaxlgm.calibration.problem import Fit, FittedModel, Problem
from jaxlgm.calibration.selection import Parameters
from jaxlgm.calibration.strategy import Strategy
from jaxlgm.calibration.swaptions import Swaptions
from jaxlgm.gaussian.factors import GaussianFactors
from jaxlgm.legs.exercise import Option
from jaxlgm.legs.flows import exercise_flows
from jaxlgm.market.market_data import IndexMarket
from jaxlgm.numerics.solver import GridSolver, Rollback
from jaxlgm.pricing.claims import Bermudan, Claim, ClosedForm, ModelFlows

NO_HAZARD = "no positive hazard rate gives this issuer's quotes; they fall too steeply, or are too high"


@pytree
class Check:
    """Something that a program finds out about a deal, and the message for it."""

    is_raised: Bool[AnyArray, ""]
    text: str = static()
    column: str | None = static()
    fatal: bool = static()


class Calibrated(NamedTuple):
    """One deal's model, as a payoff needs it and as the run reports it."""

    model: FittedModel
    flows: ModelFlows  # the deal's plain flows in that model
    checks: tuple[Check, ...] = ()
    figures: Mapping[str, Float[Array, ""]] = {}  # further columns of the price table
    two_factors: GaussianFactors | None = None  # if it has a second; `model` then describes the first alone
    plane_zeta: PerCall | None = None  # likewise

    @property
    def zeta(self) -> PerCall:
        """The variance on each call that goes with the `flows`."""
        return self.model.zeta if self.plane_zeta is None else self.plane_zeta


@dataclass(frozen=True)
class Calibrator(ABC):
    """The half of a grid model that runs within a program. Its `repr` is part of each program's name."""

    is_lgm: ClassVar[bool] = False  # so its Europeans, its state's drift and its cost are those of the toolkit
    sought: ClassVar[str] = "model"  # as in "no model gives the market price of the swaptions"

    @abstractmethod
    def calibrate(self, problem: Problem, shifts: PerCall) -> Calibrated:
        """Returns the deal's model. `shifts` are the parallel moves of the curve that bring each call to the money."""


@pytree
class Payoff(ABC):
    """What a product's options pay, resolved to dates.

    Its arrays are one deal's in a program, and a batch's outside.
    """

    is_plain: ClassVar[bool] = False  # an exercise delivers the plain flows of the deal's swap, and nothing else

    def strike_shifts(self, problem: Problem) -> PerCall:
        """Returns the parallel move of the curve that brings each exercise to the money.

        Each calibration instrument is struck where it is at the money after the same move.
        """
        return break_even_shifts(problem.flows)

    @abstractmethod
    def claim(self, problem: Problem, calibrated: Calibrated) -> Claim:
        """Returns the payoff in the calibrated model's terms."""

    def checks(self, problem: Problem) -> Iterator[Check]:
        """Yields what it finds wrong with the market, beside what the calibration does."""
        yield from ()

    def is_callable(self) -> DealFlags | bool:
        """Returns whether the dates of each deal of a batch are calls, and not only dates to calibrate on."""
        return True


@pytree
class PlainSwap(Payoff):
    """An exercise enters or cancels a plain swap."""

    is_plain = True

    def claim(self, problem: Problem, calibrated: Calibrated) -> Claim:
        return Bermudan(calibrated.zeta, calibrated.flows)


class Deal(NamedTuple):
    """One option, resolved to dates. It holds no quote but its issuer's."""

    option: Option
    instruments: tuple[Swaptions, ...]  # one for each series of its strategy
    parameters: Parameters
    payoff: Payoff


class Recipe(NamedTuple):
    """What a program for deals on their flows depends on, beside the form of their arrays."""

    calibrator: Calibrator
    strategy: Strategy  # in its `canonical` form, so that like strategies share programs


class InModel(NamedTuple):
    """One deal after its calibration, within a program."""

    problem: Problem
    calibrated: Calibrated
    claim: Claim


class Prepared(NamedTuple):
    """What the first stage returns to the host."""

    claim: Claim
    closed_form: ClosedForm
    fit: Fit | None
    checks: tuple[Check, ...]
    figures: Mapping[str, Float[AnyArray, ""]]


def in_model(recipe: Recipe, market: IndexMarket, deal: Deal) -> InModel:
    """Returns a deal's calibrated model, and its claim in that model."""
    problem = Problem(
        strategy=recipe.strategy,
        market=market,
        option=deal.option,
        instruments=deal.instruments,
        parameters=deal.parameters,
        flows=exercise_flows(market.curves, deal.option),
        is_plain=deal.payoff.is_plain,
    )
    if problem.strikes_follow_deal:
        shifts = deal.payoff.strike_shifts(problem)
    else:
        shifts = jnp.zeros_like(problem.flows.dates.start)
    calibrated = recipe.calibrator.calibrate(problem, shifts)
    return InModel(problem, calibrated, deal.payoff.claim(problem, calibrated))


def prepare(recipe: Recipe, market: IndexMarket, deal: Deal) -> Prepared:
    """Returns a deal's claim, with all that the host needs to choose its grid and to report on its calibration."""
    problem, calibrated, claim = in_model(recipe, market, deal)
    checks = (*calibrated.checks, *deal.payoff.checks(problem))
    if deal.parameters.credit is not None:
        _, is_valid = problem.hazard
        checks = (Check(~is_valid, NO_HAZARD, column="issuer", fatal=True), *checks)
    return Prepared(claim, claim.closed_form(), calibrated.model.fit, checks, calibrated.figures)


def rolled_back(solver: GridSolver, claim: Claim) -> Rollback:
    """Returns a claim's rollback. It is a function so that it can name a program."""
    return claim.roll_back(solver)


def claim_value(solver: GridSolver | None, claim: Claim) -> Float[Array, ""]:
    """Returns the value of an option and of what comes with it. A claim that needs no grid is given no solver."""
    option = claim.closed_form().least if solver is None else claim.roll_back(solver).value
    return claim.held_value() + option
