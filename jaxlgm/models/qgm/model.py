"""The quadratic Gaussian model, which adds a skew to LGM."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from jaxlgm._errors import InputError
from jaxlgm._pytrees import pytree
from jaxlgm._types import PerCall
from jaxlgm.calibration.problem import Problem
from jaxlgm.calibration.strategy import Given, Strikes
from jaxlgm.engines.flows.engine import lay_out_on_flows
from jaxlgm.interfaces.columns import Number, between
from jaxlgm.interfaces.model import DealTraits, Model, Objection, Parameter
from jaxlgm.interfaces.resolver import Options, Part, Resolver
from jaxlgm.interfaces.settings import Settings
from jaxlgm.models.qgm import quadratic
from jaxlgm.models.qgm.skew_calibration import FITTED_SKEWS, LEAST_FORWARD, QgmSkew, calibrate_quadratic
from jaxlgm.numerics.solver import GridSolver
from jaxlgm.pricing.claims import GridNeeds, ModelFlows
from jaxlgm.pricing.payoffs import Calibrated, Calibrator, Check

_LARGEST_SKEW = 3.0  # three times a lognormal model's; C ζ would reach one within a few years at usual vols
_LEAST_POINTS = 96  # its payoffs curve more than LGM's, and the coarsest grid's error estimate is not made for that

SKEW = Parameter(
    Number(
        "skew",
        "under [QGM](skew.md), γ (from the configuration, else fitted)",
        default=0.0,  # where it is fitted, this is not read
        limits=(between(-_LARGEST_SKEW, _LARGEST_SKEW, "{} is not from −3 to 3; 1 is like lognormal"),),
    ),
    bucket="skew",
    bump=0.1,
)


@dataclass(frozen=True, eq=False)
class Qgm(Model):
    """LGM's state, with bond prices that are exponentials of a quadratic in it."""

    name = "qgm"
    parameters = (SKEW,)

    fits_skew: bool = False

    @classmethod
    def check_settings(cls, settings: Settings) -> None:
        skew = settings.skew
        if skew is not None and not (settings.model == cls.name and abs(skew) <= _LARGEST_SKEW):
            raise InputError(f'skew = {skew} needs model = "qgm", and must be from −3 to 3; 1 is like lognormal')

    def for_deals(self, given: Collection[str]) -> Model:
        return replace(self, fits_skew=self.settings.skew is None and SKEW.column.name not in given)

    def objections(self, deals: DealTraits) -> Iterator[Objection]:
        if cause := self._refusal(deals):
            yield Objection(cause)
        is_flat = "swaption" in deals.vols and not deals.vols["swaption"].has_smile
        if self.fits_skew and deals.has_calls and is_flat:
            yield Objection("the market has no smile, so the skew is fitted to a flat one", fatal=False)

    def lay_out(self, resolver: Resolver, options: Options) -> Iterator[Part]:
        return lay_out_on_flows(resolver, self, options, QgmCalibrator(self.fits_skew))

    def _refusal(self, deals: DealTraits) -> str | None:
        strategy = deals.strategy
        if deals.needs_lgm:
            return "QGM prices options on plain swaps only"
        if not strategy.series:
            return "a given model leaves no smile to fit; give skew" if self.fits_skew else None
        if strategy.canonical.given not in ((Given.KAPPA,), (Given.H,)):
            return "QGM fits only ζ, so its strategy must be one series with κ or H given"
        if strategy.strikes is Strikes.BOUNDARY or strategy.amortizer.is_basket:
            return "boundary strikes and baskets are for LGM"
        return None


@dataclass(frozen=True)
class QgmCalibrator(Calibrator):
    """Fits ζ to one series of swaptions, and perhaps the skew to their smile."""

    sought = "QGM with this skew and C(T) ζ(t) < 1"

    fits_skew: bool

    def calibrate(self, problem: Problem, shifts: PerCall) -> Calibrated:
        gamma = problem.parameters.of_model[SKEW.column.name]
        model, skew = calibrate_quadratic(problem, shifts, gamma, self.fits_skew)
        exercises = model.exercises(problem)
        flows = QgmFlows(exercises.values, exercises.H, skew.of(problem.flows.dates))
        is_feasible = quadratic.is_feasible(flows.C, model.zeta).all()
        return Calibrated(model, flows, tuple(self._checks(skew, is_feasible)), figures={"skew": skew.gamma})

    def _checks(self, skew: QgmSkew, is_feasible: Bool[Array, ""]) -> Iterator[Check]:
        cause = "the skew is too large for this deal's vol and life: C(T) ζ(t) reaches 1"
        yield Check(~is_feasible, cause, column=None, fatal=True)
        yield Check(~skew.settled, "no skew could be fitted to the smile; give one", column=None, fatal=True)
        text = f"forward rates under {LEAST_FORWARD:.0%} are taken as that in the skew"
        yield Check(skew.floored & (skew.gamma != 0), text, column=None, fatal=False)
        if self.fits_skew:
            text = "the fitted skew is limited to the range {:g} to {:g}".format(*FITTED_SKEWS)
            yield Check(jnp.isclose(skew.gamma, jnp.array(FITTED_SKEWS)).any(), text, column=None, fatal=False)


@pytree
class QgmFlows(ModelFlows):
    """Fixed flows under QGM."""

    boundaries = 2  # rates are quadratic in the state, so they are high at both ends

    C: Float[Array, "calls flows"]

    def europeans(self, zeta: PerCall) -> PerCall:
        return quadratic.european(self.values, self.H, self.C, zeta)

    def payoffs(self, zeta: PerCall, solver: GridSolver) -> Float[Array, "calls points"]:
        bonds = jax.tree.map(lambda moment: moment[..., None], self._bonds(zeta))
        return (self.values[..., None] * bonds.at(jnp.asarray(solver.nodes, zeta.dtype))).sum(1)

    def growth(self, zeta: PerCall, state: PerCall) -> Float[Array, "calls flows"]:
        return self._bonds(zeta).at(state[:, None])

    def needs(self, calls: Int[ndarray, "deals"]) -> GridNeeds:
        matrix = self.values[0].size
        return GridNeeds(calls > 1, numbers_per_point=matrix, fixed_numbers=matrix, least_points=_LEAST_POINTS)

    def _bonds(self, zeta: PerCall) -> quadratic.Bonds:
        return quadratic.Bonds.of(self.H - self.exercises(zeta).centre(), self.C, zeta)
