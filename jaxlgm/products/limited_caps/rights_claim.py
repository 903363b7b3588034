"""Caplets of which only some pay. The number of rights left is a second state, with a grid for each count."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from jaxlgm._pytrees import pytree
from jaxlgm._types import AnyArray
from jaxlgm.calibration.problem import Problem
from jaxlgm.gaussian.optionlets import Lognormals
from jaxlgm.gaussian.state import deviation
from jaxlgm.numerics.interpolation import lagrange
from jaxlgm.numerics.kink import positive_part
from jaxlgm.numerics.normal import cdf_and_pdf, pdf
from jaxlgm.numerics.roots import tiny
from jaxlgm.numerics.solver import GridSolver, Rollback, elapsed_times
from jaxlgm.pricing.claims import Claim, ClosedForm, GridNeeds
from jaxlgm.pricing.coupons import CouponPayoff
from jaxlgm.pricing.payoffs import Calibrated

PerCaplet = Float[Array, "caplets"]
ByMove = Float[Array, "moves points"]
ByRights = Float[Array, "rights points"]

# The state's move through one period, in deviations. The trapezoidal rule on a Gaussian has an error of about
# exp(−2π² / spacing²), which is negligible at 0.6, and ±4.8 deviations leave out two millionths of the weight.
_MOVES = 0.6 * np.arange(-8, 9)
_MOVE_WEIGHTS = np.exp(-(_MOVES**2) / 2) / np.exp(-(_MOVES**2) / 2).sum()
_LEAST_POINTS = 96  # every caplet adds a kink to every count of rights, which the coarsest grid cannot resolve
_BOUNDARIES = 2  # a chooser may take a caplet in a band of rates, and wait above it

# Where ζ is level, its growth through a period is rounding, and may be negative. Its root is taken and divided by, so
# it is kept above this share of ζ, which is far above rounding and too small to move a price.
_LEAST_GROWTH = 1e-12


@pytree
class LimitedCaplets(CouponPayoff):
    """Caplets that each use up a right when they pay."""

    states: Float[AnyArray, "rights"]  # 1, 2, … up to the rights left, which padding repeats
    is_automatic: Bool[AnyArray, ""]  # a caplet in the money must be taken

    def claim(self, problem: Problem, calibrated: Calibrated) -> Claim:
        coupons, rates = self.in_model(problem, calibrated.model)
        options = jax.tree.map(lambda pairs: pairs[:, 0], coupons.options)
        compounding = None
        if self.observations.compounded is not None:
            adjuster = jnp.sqrt(options.variance / rates.variance)
            growth = jnp.maximum(rates.later_zeta - rates.zeta, _LEAST_GROWTH * rates.zeta)
            compounding = Compounding(growth=growth, covariance=adjuster * rates.covariance)
        caplets = Caplets(coupons.annuity, coupons.H, options, compounding)
        return RightsClaim(rates.zeta, caplets, self.states, self.is_automatic.astype(rates.zeta.dtype))


class Compounding(NamedTuple):
    """What happens within the period of a rate that is known only at its end."""

    growth: PerCaplet  # of ζ
    covariance: PerCaplet  # of the rate's logarithm with the state


class Caplets(NamedTuple):
    """The caplets in the model's terms. Each pays in proportion to how far a lognormal variable is above one."""

    annuity: PerCaplet  # zero for padding
    H: PerCaplet  # at its payment
    options: Lognormals
    compounding: Compounding | None

    def unit_value(self, state: Array, zeta: Array) -> Array:
        """Returns the value of what one caplet pays for each unit that its variable is above one."""
        return self.annuity * self.options.size * jnp.exp(-self.H * (state + self.H * zeta / 2))


class _Ending(NamedTuple):
    """A caplet on a compounded rate, given the state at both ends of its period."""

    mean: ByMove  # of its lognormal variable
    log_deviation: Float[Array, ""]  # that is left in that variable
    unit: ByMove  # the value of what it pays for each unit that the variable is above its strike
    strike_per_worth: ByMove  # how far the worth of a right raises the strike; zero if there is no choice
    forced_chance: ByMove  # that a right is used with no choice

    def gains(self, right: Float[Array, "rights moves points"]) -> Float[Array, "rights moves points"]:
        """Returns what the caplet adds to waiting, given the worth of the `right` that it would use."""
        strike = 1 + self.strike_per_worth * jnp.maximum(right, 0)
        return self.unit * _narrow_call(self.mean, strike, self.log_deviation) - self.forced_chance * right


@pytree
class RightsClaim(Claim):
    """Its dates are the fixings, or the starts of compounding."""

    caplets: Caplets
    states: Float[Array, "rights"]
    automatic: Float[Array, ""]  # one if a caplet in the money must be taken

    def closed_form(self) -> ClosedForm:
        reach = jnp.abs(self._centred().H * deviation(self.zeta)).max()
        return ClosedForm(least=jnp.zeros_like(reach), reach=reach)

    def needs(self, calls: Int[ndarray, "deals"]) -> GridNeeds:
        moves = 1 if self.caplets.compounding is None else len(_MOVES)
        is_real = np.asarray(self.caplets.annuity) != 0
        dates = is_real.shape[-1]
        padding = np.argmax(is_real[:, ::-1], -1)  # its steps have no length, and would suggest a very fine grid
        return GridNeeds(
            needs_grid=calls > 0,
            numbers_per_point=self.states.shape[-1] * max(moves, dates),
            least_points=_LEAST_POINTS,
            dates=dates - padding,
        )

    def roll_back(self, solver: GridSolver) -> Rollback:
        zeta = deviation(self.zeta) ** 2
        gains_of = self._at_fixing if self.caplets.compounding is None else self._in_arrears

        @jax.checkpoint
        def step(later: ByRights, date: tuple[Caplets, Array, Array]) -> tuple[ByRights, Array]:
            caplet, zeta, elapsed = date
            waiting = jax.vmap(solver.expected, (0, None))(later, elapsed)
            gains, kink = gains_of(solver, caplet, zeta, later, waiting)
            return waiting + jnp.where(caplet.annuity != 0, gains, 0), kink

        nothing = jnp.zeros((len(self.states), solver.points), zeta.dtype)
        first, kinks = lax.scan(step, nothing, (self._centred(), zeta, elapsed_times(zeta)), reverse=True)
        rights_left = self.states[-1].astype(jnp.int32)
        value = solver.mean(first)[rights_left - 1]
        return Rollback(
            value,
            boundary=jnp.full_like(zeta, jnp.inf),
            direction=jnp.ones_like(zeta),
            kinks=kinks,
            stray=jnp.zeros_like(value),
        )

    def _centred(self) -> Caplets:
        """Returns the caplets with H shifted to zero at the last payment, where ζ is largest."""
        return self.caplets._replace(H=self.caplets.H - lax.stop_gradient(self.caplets.H[-1]))

    def _at_fixing(
        self, solver: GridSolver, caplet: Caplets, zeta: Array, later: ByRights, waiting: ByRights
    ) -> tuple[ByRights, Array]:
        """Returns what a caplet that is fixed now adds to waiting, and the size of its kink."""
        state = jnp.sqrt(zeta) * solver.nodes
        density = jnp.asarray(solver.density, zeta.dtype)
        log_variable = caplet.options.given(state + caplet.H * zeta, zeta).moneyness
        payment = caplet.unit_value(state, zeta) * jnp.expm1(log_variable)
        gains = payment - _worth_of_last_right(waiting)
        triggers = jnp.where(self.automatic > 0, payment, gains)
        taken = jax.vmap(lambda trigger: positive_part(trigger, density, roots=_BOUNDARIES))(triggers)
        return gains * taken.weights, (caplet.annuity != 0) * taken.corrected.max() / solver.spacing

    def _in_arrears(
        self, solver: GridSolver, caplet: Caplets, zeta: Array, later: ByRights, waiting: ByRights
    ) -> tuple[ByRights, Array]:
        """Returns the same for a compounded rate.

        Given the state at both ends of the period, the rate is still lognormal, so the choice has a closed form: a
        chooser's caplet with its strike raised by the worth of a right, or an autocap's less a digital on that worth.
        """
        assert caplet.compounding
        moves = _MOVES[:, None]  # the axes are the moves, and then the nodes that they start from
        move = deviation(caplet.compounding.growth)
        start_state = jnp.sqrt(zeta) * solver.nodes
        end_state = start_state + move * moves
        end_zeta = zeta + move**2
        option = caplet.options.given(start_state + caplet.H * zeta, zeta)
        option = option._replace(loading=caplet.compounding.covariance / move).given(moves + caplet.H * move, 1.0)
        distance, log_deviation = option.distance_and_deviation()
        chance, _ = cdf_and_pdf(distance)
        unit = caplet.unit_value(end_state, end_zeta)
        ending = _Ending(
            mean=jnp.exp(option.moneyness),
            log_deviation=log_deviation,
            unit=unit,
            strike_per_worth=(1 - self.automatic) / jnp.where(unit > 0, unit, 1),
            forced_chance=self.automatic * chance,
        )

        # Without the barriers XLA makes one loop of it all, which has no vectors and repeats itself for each count.
        position = (end_state / jnp.sqrt(end_zeta) - solver.nodes[0]) / solver.spacing
        right_on_nodes = lax.optimization_barrier(_worth_of_last_right(later).T)
        ending, right = lax.optimization_barrier((ending, lagrange(right_on_nodes, position)))
        gains = lax.optimization_barrier(ending.gains(jnp.moveaxis(right, -1, 0)) * _MOVE_WEIGHTS[:, None])

        slope = caplet.options.loading * jnp.sqrt(zeta)  # for the kink that the caplet would have if it were fixed now
        kink = caplet.annuity * caplet.options.size * slope * pdf(caplet.options.moneyness / (slope + tiny(slope)))
        return gains.sum(1), kink


def _worth_of_last_right(by_rights: ByRights) -> ByRights:
    """Returns what is lost with one right fewer."""
    return jnp.diff(by_rights, axis=0, prepend=0)


def _narrow_call(mean: Array, strike: Array, log_deviation: Float[Array, ""]) -> Array:
    """Returns Black's value of a call for a small `log_deviation` s, with one normal chance and no logarithm.

    It is Bachelier's formula at the deviation s (F − K) / log(F / K) / (1 + s² / 24), as in `black.normal_deviation`.
    With r = (F − K) / ½ (F + K), the logarithm is r (1 + r² / 12) to within r⁵ / 80, and there is a time value only
    where r is a few times s. The error is under s⁵ / 100, and s is below 0.01 for a year's rate at a vol of 300 bp.
    """
    narrowed = log_deviation / (1 + log_deviation**2 / 24)
    narrowed, per_deviation = lax.optimization_barrier((narrowed, 1 / narrowed))  # or each node divides again
    gap = mean - strike
    middle = (mean + strike) / 2
    relative_gap = gap / middle
    bend = relative_gap**2 / 12
    chance, density = cdf_and_pdf(relative_gap * (1 + bend) * per_deviation)
    return gap * chance + narrowed * middle * (1 - bend) * density
