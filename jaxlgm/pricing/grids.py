"""Which grid a deal needs.

A rollback reports the size of the kink at each exercise boundary. That gives an estimate of its own error, and of the
error on any finer grid. A deal starts on the grid that its steps suggest, and climbs a ladder of finer ones until the
estimate is within its tolerance.

The constants of the estimate and of the first guess are fitted to random deals; `configs/grid_error.toml` checks them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from types import ModuleType
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from jaxlgm._types import AnyArray
from jaxlgm.dates.ragged import Ragged
from jaxlgm.numerics.hagan import Hagan
from jaxlgm.numerics.pde import CrankNicolson
from jaxlgm.numerics.solver import GridSolver
from jaxlgm.numerics.spectral import Spectral

PerDeal = Float[ndarray, "deals"]
PerCall = Float[ndarray, "calls"]
Rungs = Int[ndarray, "deals"]

# A step must span this many cells for second derivatives to be smooth. More would need finer grids for gamma.
RESOLVED_CELLS = 1.2

# A kink of size k costs about k h² on a grid of spacing h, times exp(−_SMOOTHING · s / h) after a step of s deviations.
# Where a boundary falls within its cell is as good as random, so most of that adds up in squares, and only a small part
# adds up directly. All three factors are fitted.
_SMOOTHING = 3.75
_RANDOM_PART = 0.05
_COMMON_PART = 0.005

# The trapezoidal rule is off by ½ (θ² − θ + ⅙) k h² at a kink that lies a share θ into its cell. This is the largest
# value of that factor, which it takes at a node.
_UNTREATED = 1 / 12

# Cutting off the tails costs this fitted multiple of exp(−d² / 2), the Gaussian's height at the grid's edge under the
# measure of the furthest flow, whose weight lies d deviations inside that edge.
_AT_THE_EDGE = 0.04

# Before a rollback, a kink is guessed to be this fitted multiple of the deal's reach times the step up to the call. The
# guess only picks the first grid to try. A step thinner than the second figure, in deviations, is not taken to make a
# smaller kink.
_TYPICAL_KINK = 0.24
_THINNEST_TYPICAL_STEP = 0.05

# A second try of an option with more calls than this holds up many empty lanes, so its kinks are guessed to be larger
# than the typical by a factor. That trades a first grid that may be too fine against the chance of a second try.
_MANY_CALLS = 100
_CAUTION = 1.4

# A grid above this rung is too dear to try on a guess.
_HIGHEST_FIRST_RUNG = 3

# The kinks of a deal that is too volatile for any grid are capped at this, so that their squares do not overflow.
_HOPELESS_KINK = 1e100

# A kink below this share of notional, or 0.00001 bp, is too small to choose a grid for.
_NEGLIGIBLE_KINK = 1e-9

# This is added to ζ so that a ζ of zero can be divided by. It is near the smallest double, so it changes no other ζ.
_LEAST_ZETA = 1e-300

# The second-order solvers have this many points per deviation at a resolution of one, and their usual grid has this
# width. Both are the top of the ranges that Hagan recommends in section 4.3.
_POINTS_PER_DEVIATION = 32
_USUAL_WIDTH = 5.5

# The last grid of every ladder has this width. It holds flows whose log price has a deviation of up to about five.
_WIDEST = 10.0

# The PDE takes this many time steps between calls at a resolution of one, which is a judgement between time and
# accuracy. At any resolution it takes at least four, since the first two are damped and only of first order.
_PDE_STEPS = 16
_FEWEST_PDE_STEPS = 4


def step_deviations(calls: Ragged, zeta: PerCall) -> PerCall:
    """Returns the deviation of the step up to each call, in deviations of the state on it. A first call's is one."""
    earlier_zeta = np.where(calls.position > 0, np.roll(zeta, 1), 0)
    return np.sqrt(np.maximum(1 - earlier_zeta / (zeta + _LEAST_ZETA), 0))


class CallSteps(NamedTuple):
    """What is known of some options before they are rolled back."""

    calls: Ragged
    deviation: PerCall  # of the step up to each call, in deviations of the state on it; one for a first call
    reach: PerDeal  # how many deviations from zero the weight of the furthest flow lies

    @classmethod
    def of(cls, calls: Ragged, zeta: PerCall, reach: PerDeal) -> "CallSteps":
        """Returns the steps of options with a given ζ on each call. A reach that is NaN counts as zero."""
        return cls(calls, step_deviations(calls, zeta), np.nan_to_num(reach))

    def of_deals(self, chosen: Bool[ndarray, "deals"]) -> "CallSteps":
        """Returns the steps of the `chosen` deals alone."""
        if chosen.all():
            return self
        return CallSteps(
            calls=Ragged.of_counts(self.calls.counts[chosen]),
            deviation=self.deviation[chosen[self.calls.owner]],
            reach=self.reach[chosen],
        )


class Kinks(NamedTuple):
    """The kinks that a rollback found. Each is a jump in slope at an exercise boundary, times the density there."""

    treated: Float[AnyArray, "calls"]  # at the boundary that the quadrature corrects for
    stray: Float[AnyArray, "deals"]  # summed over any further boundaries


def estimated_error(grid: GridSolver, steps: CallSteps, kinks: Kinks) -> PerDeal:
    """Returns the error that a grid leaves in each price, per unit of notional: that of its kinks and of its edges."""
    return grid_error(np, grid, steps.calls.totals, steps.deviation, steps.reach, kinks)


def grid_error(
    arrays: ModuleType,
    grid: GridSolver,
    totals: Callable[[AnyArray], AnyArray],
    deviation: Float[AnyArray, "calls"],
    reach: Float[AnyArray, "deals"],
    kinks: Kinks,
) -> Float[AnyArray, "deals"]:
    """Returns `estimated_error` in NumPy or in `jax.numpy`. `totals` sums a figure of each call over each deal."""
    sizes = arrays.minimum(kinks.treated, _HOPELESS_KINK)
    after_smoothing = sizes * arrays.exp(-_SMOOTHING / grid.spacing * deviation)
    at_random = _RANDOM_PART * arrays.sqrt(totals(after_smoothing**2))
    in_common = _COMMON_PART * totals(after_smoothing)
    from_kinks = (at_random + in_common + _UNTREATED * kinks.stray) * grid.spacing**2
    from_edges = _AT_THE_EDGE * arrays.exp(-0.5 * (grid.width - reach) ** 2)
    return from_kinks + from_edges


class Climb(NamedTuple):
    """What the error estimates say of the grids that some deals are on."""

    needed: Rungs  # the rung on which each deal should meet its tolerance
    errors: PerDeal  # each deal's estimated error on the rung that it is on


@dataclass(frozen=True)
class Ladder:
    """Grids from coarse to fine, and ever wider. A *rung* is a grid's number.

    The last grid is only for flows too volatile for the rest, so the finest is the one before it.
    """

    solvers: tuple[GridSolver, ...]

    @property
    def reaches(self) -> Float[ndarray, "rungs"]:
        """How many deviations from zero a flow's weight may lie on each grid."""
        return np.array([grid.reach for grid in self.solvers])

    @property
    def _finest_rung(self) -> int:
        """The highest rung that a deal climbs to for accuracy."""
        return len(self.solvers) - 2

    def first_rung(self, steps: CallSteps, tolerance: PerDeal, points: int) -> Rungs:
        """Returns the coarsest grid worth trying for each deal, of at least so many `points`.

        It is the one on which kinks of the typical size would meet the tolerance, and is wide enough for the flows.
        """
        deals = len(tolerance)
        caution = np.where(steps.calls.counts > _MANY_CALLS, _CAUTION, 1)
        kink_per_deviation = (_TYPICAL_KINK * caution * steps.reach)[steps.calls.owner]
        typical = Kinks(
            treated=kink_per_deviation * np.maximum(steps.deviation, _THINNEST_TYPICAL_STEP), stray=np.zeros(deals)
        )
        affordable = Ladder(self.solvers[: _HIGHEST_FIRST_RUNG + 2])  # with one rung more, which is never climbed to
        guess = affordable.climb(np.zeros(deals, int), steps, typical, tolerance).needed
        with_enough_points = np.searchsorted([grid.points for grid in self.solvers], points)
        return np.maximum(guess.clip(min=with_enough_points), self._first_wide_enough(steps))

    def climb(self, rungs: Rungs, steps: CallSteps, kinks: Kinks, tolerance: PerDeal) -> Climb:
        """Returns the first rung from each deal's own that should meet its tolerance, or else the finest.

        Also returns each deal's estimated error on its own rung.
        """
        needed = rungs.copy()
        errors = np.zeros(len(rungs))
        for rung, grid in enumerate(self.solvers):
            is_here = needed == rung
            if not is_here.any():
                continue
            kinks_here = Kinks(treated=kinks.treated[is_here[steps.calls.owner]], stray=kinks.stray[is_here])
            errors_here = estimated_error(grid, steps.of_deals(is_here), kinks_here)
            started_here = rungs[is_here] == rung
            errors[is_here] = np.where(started_here, errors_here, errors[is_here])
            if rung < self._finest_rung:
                needed[is_here] = np.where(errors_here > tolerance[is_here], rung + 1, rung)
        return Climb(needed, errors)

    def resolving(self, steps: CallSteps, kinks: Kinks) -> Rungs:
        """Returns the first rung on which each step up to a kink spans `RESOLVED_CELLS` cells, or else the finest."""
        thinnest_step = steps.calls.smallest(np.where(kinks.treated > _NEGLIGIBLE_KINK, steps.deviation, np.inf))
        thinnest_resolved = np.array([RESOLVED_CELLS * grid.spacing for grid in self.solvers[: self._finest_rung]])
        return np.searchsorted(-thinnest_resolved, -thinnest_step)  # negated, since the search needs rising values

    def _first_wide_enough(self, steps: CallSteps) -> Rungs:
        """Returns the first rung whose grid holds each deal's furthest flow, or else the last."""
        return np.searchsorted(self.reaches[:-1], steps.reach)


class _FixedResolution(Ladder):
    """A second-order solver at one resolution, with no estimate of its error. Only a deal's reach picks its grid."""

    def first_rung(self, steps: CallSteps, tolerance: PerDeal, points: int) -> Rungs:
        return self._first_wide_enough(steps)

    def climb(self, rungs: Rungs, steps: CallSteps, kinks: Kinks, tolerance: PerDeal) -> Climb:
        return Climb(needed=rungs, errors=np.zeros(len(rungs)))


# The sizes are judgements: more rungs would fit each deal more closely, but each needs programs of its own. A finer
# grid is also wider, since it is there to meet a smaller error. The rollback in lanes needs multiples of 16 points.
SPECTRAL = Ladder(
    (
        Spectral(points=64, width=5.5),
        Spectral(points=96, width=5.9),
        Spectral(points=192, width=6.5),
        Spectral(points=288, width=6.7),
        Spectral(points=448, width=7.0),
        Spectral(points=1024, width=7.5),
        Spectral(points=1024, width=_WIDEST),
    )
)


def ladder(solver: str, resolution: float) -> Ladder:
    """Returns the grids of the solver named "spectral", "hagan" or "pde".

    `resolution` multiplies the points and the time steps of the last two.
    """
    if solver == "spectral":
        return SPECTRAL

    def second_order_grid(width: float) -> GridSolver:
        points = 2 * round(_POINTS_PER_DEVIATION * width * resolution) + 1  # one at zero, and as many on each side
        if solver == "hagan":
            return Hagan(points, width)
        return CrankNicolson(points, width, steps=max(_FEWEST_PDE_STEPS, round(_PDE_STEPS * resolution)))

    return _FixedResolution((second_order_grid(_USUAL_WIDTH), second_order_grid(_WIDEST)))
