"""Calibrating QGM: ζ to one series of swaptions with H given, and the skew γ to their smile."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

from jaxlgm._types import AnyArray, PerCall
from jaxlgm.calibration.calibrate import given_h, given_model, instruments_of
from jaxlgm.calibration.instruments import Instruments, quoted
from jaxlgm.calibration.problem import FittedModel, Problem, SeriesFit, fit_of
from jaxlgm.calibration.solve_zeta import matches
from jaxlgm.gaussian.term_structures import Points, TermStructure
from jaxlgm.legs.flows import Dates
from jaxlgm.market.curves import Curve
from jaxlgm.market.vols import VolCube
from jaxlgm.models.qgm import quadratic
from jaxlgm.numerics.roots import implicit, iterate, tiny

PerDate = Float[Array, "dates"]

FITTED_SKEWS = (-1.0, 2.0)  # a fit stays within these; further out, long deals have no feasible model
LEAST_FORWARD = 0.01  # C divides by the forward rate, and would be unbounded near zero

_PIECES = 64  # of the deal's life, on each of which the integral for C takes H′ and the forward rate to be constant
_MATCHED = 1e-7  # the relative miss of a time value at which it counts as solved
_LEAST_SLOPE = 0.05  # of a time value's logarithm in the unknown; it is ½ at the money, and this bounds Newton's step
_FURTHEST_FROM_GUESS = 6  # in the unknown, which is a factor of 20 in vol
_LONGEST_JOINT_STEP = 0.5  # in γ and in each unknown
_SETTLED_STEP = 1e-4  # after a Newton step this small, the error is about its square

# A skew γ changes the normal vol at K by γ σ (K − F) / 2F. One deviation d = σ√t from the money, where an option's
# vega is φ(1) √t, that is worth γ φ(1) d² / 2F. So the two wings differ by γ φ(1) d² / F, and φ(1) = 0.24.
_RISK_REVERSAL_PER_SKEW = 0.24


class QgmSkew(NamedTuple):
    """QGM's C, shifted to be zero where it is least: today if γ is positive, and otherwise at the deal's end."""

    gamma: Float[AnyArray, ""]
    integral: Points  # C for γ = 1
    floored: Bool[AnyArray, ""]  # a forward rate in it was raised
    settled: Bool[AnyArray, ""]  # the fit of γ converged

    def at(self, time: Array) -> Array:
        """Returns C at some times."""
        return self._scaled(self.integral.at(time))

    def of(self, dates: Dates) -> Float[Array, "calls flows"]:
        """Returns C for each flow of a matrix."""
        return self._scaled(dates.map(self.integral.at))

    def _scaled(self, integral: Array) -> Array:
        return self.gamma * (integral - jnp.where(self.gamma < 0, self.integral.values[-1], 0))


def calibrate_quadratic(
    problem: Problem, shifts: PerCall, gamma: Float[Array, ""], fits_skew: bool
) -> tuple[FittedModel, QgmSkew]:
    """Returns the deal's H and ζ, and its skew: the given `gamma`, unless it is to be fitted."""
    H = given_h(problem)
    integral, floored = _unit_skew(problem.market.curves.discounting, H, problem.flows.dates.end)
    skew = QgmSkew(gamma, integral, floored, settled=jnp.array(True))
    if not problem.strategy.series:  # a given ζ goes with C(0) = 0
        model = given_model(problem)
        return model._replace(zeta=model.zeta / (1 + skew.at(jnp.zeros(())) * model.zeta)), skew

    (instruments,) = instruments_of(problem, shifts)
    if fits_skew:
        skew = _fitted_skew(problem.market.cube(problem.strategy.series[0].vols), instruments, H, skew)
    variance, fit = _fitted_zeta(instruments, H, skew)
    return FittedModel(H, variance, problem.on_calls(variance), fit_of([fit])), skew


def _unit_skew(curve: Curve, H: TermStructure, end: Float[Array, ""]) -> tuple[Points, Bool[Array, ""]]:
    """Returns C for γ = 1, which is ∫ H′² / f₀, and whether a forward f₀ had to be raised."""
    times = end * jnp.linspace(0, 1, _PIECES + 1)
    growth = -jnp.diff(curve.log_discount(times))
    least_growth = LEAST_FORWARD * end / _PIECES
    integral = jnp.cumsum(jnp.diff(H.at(times)) ** 2 / jnp.maximum(growth, least_growth))
    return Points(times[1:], integral), (growth < least_growth).any()


class _Equations(NamedTuple):
    """Swaptions out of the money. The unknown of each is the logarithm of ζ / (1 − C ζ), which has no upper limit."""

    values: Float[Array, "*strikes dates flows"]
    H: Float[Array, "dates flows"]
    C: Float[Array, "dates flows"]
    target: Float[Array, "*strikes dates"]
    guess: PerDate

    @classmethod
    def of(cls, instruments: Instruments, H: TermStructure, skew: QgmSkew) -> "_Equations":
        """The guess is the ζ at which a swap that is linear in the state has the market's deviation."""
        dates = instruments.legs.dates
        flow_values = instruments.values
        flow_H = dates.map(H.at)
        duration = (flow_values * (flow_H - flow_H[:, :1])).sum(-1)
        guess = lax.stop_gradient(jnp.log((instruments.quotes.deviation / duration) ** 2))
        return cls(flow_values, flow_H, skew.of(dates), instruments.quotes.time_value, guess)

    def zeta(self, unknown: PerDate) -> PerDate:
        """Returns the ζ that some values of the unknowns stand for."""
        return 1 / (jnp.exp(-unknown) + self.C.max(-1))

    def prices(self, unknown: PerDate) -> Float[Array, "*strikes dates"]:
        """Returns the model's time values."""
        H, C, _ = jnp.broadcast_arrays(self.H, self.C, self.values)
        return quadratic.european(self.values, H, C, jnp.broadcast_to(self.zeta(unknown), self.target.shape))

    def misses(self, unknown: PerDate) -> PerDate:
        """Returns the logarithm of each time value over the market's."""
        return jnp.log((self.prices(unknown) + tiny(unknown)) / self.target)

    def solved(self) -> PerDate:
        """Returns the unknowns that Newton's method finds, with no step longer than one."""

        def step(unknown: Array) -> tuple[Array, Array]:
            miss, slope = jax.jvp(self.misses, (unknown,), (jnp.ones_like(unknown),))
            move = jnp.clip(miss / jnp.maximum(slope, _LEAST_SLOPE), -1, 1)
            moved = jnp.clip(unknown - move, self.guess - _FURTHEST_FROM_GUESS, self.guess + _FURTHEST_FROM_GUESS)
            return moved, moved - unknown

        return iterate(step, self.guess)


def _fitted_zeta(instruments: Instruments, H: TermStructure, skew: QgmSkew) -> tuple[Points, SeriesFit]:
    """Returns the ζ that matches each swaption, held level where it would fall."""
    equations = _Equations.of(instruments, H, skew)
    unknown = lax.stop_gradient(equations).solved()
    converged = jnp.abs(equations.misses(unknown)) < _MATCHED
    implied = equations.zeta(implicit(equations.misses, unknown, converged))

    dates = jnp.arange(len(implied))
    largest_so_far = jnp.argmax(jnp.where(dates <= dates[:, None], implied, 0), -1)
    zeta = implied[largest_so_far]
    time_value = quadratic.european(equations.values, equations.H, equations.C, zeta)
    quotes = instruments.quotes
    held_level = (largest_so_far != dates) & ~matches(time_value, quotes.time_value, quotes.deviation)
    converged &= quadratic.is_feasible(equations.C, zeta)
    fit = SeriesFit(instruments, time_value, held_level, infeasible=jnp.zeros_like(held_level), converged=converged)
    return Points(instruments.pillars.expiry, zeta), fit


def _fitted_skew(cube: VolCube, instruments: Instruments, H: TermStructure, skew: QgmSkew) -> QgmSkew:
    """Returns the skew at which a model fitted at the money has the market's mean risk reversal, one deviation wide.

    The unknowns are those of `_Equations` for every date, and then γ.
    """
    legs = instruments.legs
    used = instruments.used
    at_the_money = quoted(cube, instruments.pillars, legs, legs.forward, used)
    width = at_the_money.quotes.deviation
    if cube.shift is not None:
        width = width / (1 + width / (legs.forward + cube.shift))  # so that the lower strike can be quoted
    wings = [quoted(cube, instruments.pillars, legs, legs.forward + side * width, used) for side in (-1, 1)]
    equations = _Equations.of(at_the_money, H, skew)._replace(
        values=jnp.stack([strike.values for strike in (at_the_money, *wings)]),
        target=jnp.stack([strike.quotes.time_value for strike in (at_the_money, *wings)]),
    )
    reversal_per_skew = _RISK_REVERSAL_PER_SKEW * width**2 * used / jnp.maximum(legs.forward, LEAST_FORWARD)
    skew_per_price = used / reversal_per_skew.sum()

    def misses(unknowns: Array) -> Array:
        """The last is the gap to the γ that would about mend the risk reversal, so that its limits can be kept."""
        gamma = unknowns[-1]
        prices = equations._replace(C=skew._replace(gamma=gamma).of(legs.dates)).prices(unknowns[:-1])
        _, below, above = prices - equations.target
        better_gamma = gamma - (skew_per_price * (above - below)).sum()
        return jnp.append(jnp.log(prices[0] / equations.target[0]), gamma - jnp.clip(better_gamma, *FITTED_SKEWS))

    start = jnp.append(equations.guess, 0)
    unknowns, last_step = lax.custom_root(misses, start, _newton, _solve_bordered, has_aux=True)
    return skew._replace(gamma=unknowns[-1], settled=last_step < _SETTLED_STEP)


def _newton(residual: Callable[[Array], Array], start: Array) -> tuple[Array, Array]:
    """Returns the root that Newton's method finds, and the size of its last step."""

    def step(state: tuple[Array, Array]) -> tuple[tuple[Array, Array], Array]:
        unknowns, _ = state
        miss, linear = jax.linearize(residual, unknowns)
        move = _solve_bordered(linear, miss)
        return (unknowns - jnp.clip(move, -_LONGEST_JOINT_STEP, _LONGEST_JOINT_STEP), jnp.abs(move).max()), move

    return iterate(step, (start, start[-1]))


def _solve_bordered(linear: Callable[[Array], Array], right_side: Array) -> Array:
    """Returns x with `linear(x) = right_side`, for a matrix that is diagonal but for its last row and column."""
    is_last = (jnp.arange(len(right_side)) == len(right_side) - 1).astype(right_side.dtype)
    diagonal, last_column = jax.vmap(linear)(jnp.stack([1 - is_last, is_last]))
    inverse_diagonal = (1 - is_last) / jnp.where(is_last, 1, diagonal)
    remainder = right_side[-1] - linear(right_side * inverse_diagonal)[-1]
    schur_complement = last_column[-1] - linear(last_column * inverse_diagonal)[-1]
    last = remainder / schur_complement
    return (right_side - last * last_column) * inverse_diagonal + last * is_last
