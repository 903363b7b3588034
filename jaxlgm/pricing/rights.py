"""Caplets of which only some pay. The number of rights left is a second state, with a grid for each count."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int
from numpy import ndarray

from jaxlgm.gaussian.optionlets import Lognormals
from jaxlgm.gaussian.state import deviation
from jaxlgm.numerics.interpolation import lagrange
from jaxlgm.numerics.kink import positive_part
from jaxlgm.numerics.normal import pdf
from jaxlgm.numerics.roots import tiny
from jaxlgm.numerics.solver import GridSolver, Rollback, elapsed_times
from jaxlgm.pricing.claims import ClosedForm, GridNeeds

Column = Float[Array, "caplets"]
Grid = Float[Array, "rights points"]

_MOVES = 0.6 * np.arange(-8, 9)  # of the state through one period, in deviations
_MOVE_WEIGHTS = np.exp(-(_MOVES**2) / 2) / np.exp(-(_MOVES**2) / 2).sum()


class Compounding(NamedTuple):
    """What happens within the period of a rate that is known only at its end."""

    growth: Column  # of ζ
    covariance: Column  # of the rate's logarithm with the state


class Caplets(NamedTuple):
    annuity: Column  # zero for padding
    H: Column
    options: Lognormals
    compounding: Compounding | None

    def unit(self, state: Array, zeta: Array) -> Array:
        """The value of what one caplet pays for each unit that its variable is above one."""
        return self.annuity * self.options.size * jnp.exp(-self.H * (state + self.H * zeta / 2))


class LimitedCap(NamedTuple):
    zeta: Column  # at each fixing, or where compounding starts
    caplets: Caplets
    states: Float[Array, "rights"]
    automatic: Float[Array, ""]  # one if a caplet in the money must be taken

    @property
    def held(self) -> float:
        return 0.0

    def known(self) -> ClosedForm:
        reach = jnp.abs(self._centred().H * deviation(self.zeta)).max()
        return ClosedForm(jnp.zeros_like(reach), reach)

    def roll_back(self, solver: GridSolver) -> Rollback:
        zeta = deviation(self.zeta) ** 2
        gain = self._at_fixing if self.caplets.compounding is None else self._in_arrears

        @jax.checkpoint
        def step(later: Grid, date: tuple[Caplets, Array, Array]) -> tuple[Grid, Array]:
            caplet, zeta, elapsed = date
            hold = jax.vmap(solver.expected, (0, None))(later, elapsed)
            gains, kink = gain(solver, caplet, zeta, later, hold)
            return hold + jnp.where(caplet.annuity != 0, gains, 0), kink

        nothing = jnp.zeros((len(self.states), solver.points), zeta.dtype)
        first, kinks = lax.scan(step, nothing, (self._centred(), zeta, elapsed_times(zeta)), reverse=True)
        value = solver.mean(first)[self.states[-1].astype(jnp.int32) - 1]
        return Rollback(value, jnp.full_like(zeta, jnp.inf), jnp.ones_like(zeta), kinks, jnp.zeros_like(value))

    def needs(self, calls: Int[ndarray, "deals"]) -> GridNeeds:
        moves = 1 if self.caplets.compounding is None else len(_MOVES)
        dates = np.full(len(calls), self.zeta.shape[-1])
        return GridNeeds(calls > 0, 96, self.states.shape[-1] * max(moves, self.zeta.shape[-1]), dates=dates)

    def _centred(self) -> Caplets:
        return self.caplets._replace(H=self.caplets.H - lax.stop_gradient(self.caplets.H[-1]))

    def _at_fixing(
        self, solver: GridSolver, caplet: Caplets, zeta: Array, later: Grid, hold: Grid
    ) -> tuple[Grid, Array]:
        """What the date adds to holding on, and the size of its kink."""
        state, density = jnp.sqrt(zeta) * solver.nodes, jnp.asarray(solver.density, zeta.dtype)
        payment = caplet.unit(state, zeta) * jnp.expm1(caplet.options.given(state + caplet.H * zeta, zeta).moneyness)
        gains = payment - _last_right(hold)
        triggers = jnp.where(self.automatic > 0, payment, gains)
        found = jax.vmap(lambda trigger: positive_part(trigger, density, roots=2))(triggers)
        return gains * found.weights, (caplet.annuity != 0) * found.corrected.max() / solver.spacing

    def _in_arrears(
        self, solver: GridSolver, caplet: Caplets, zeta: Array, later: Grid, hold: Grid
    ) -> tuple[Grid, Array]:
        """Given the state at both ends of the period, the rate is still lognormal, so the choice has a closed form."""
        assert caplet.compounding
        move, start = deviation(caplet.compounding.growth), jnp.sqrt(zeta) * solver.nodes[:, None]
        state, end_zeta = start + move * _MOVES, zeta + move**2
        option = caplet.options.given(start + caplet.H * zeta, zeta)
        option = option._replace(loading=caplet.compounding.covariance / move).given(_MOVES + caplet.H * move, 1.0)
        position = (state / jnp.sqrt(end_zeta) - solver.nodes[0]) / solver.spacing
        cost = jnp.moveaxis(lagrange(_last_right(later).T, position), -1, 0)

        unit = caplet.unit(state, end_zeta)
        strike = 1 + (1 - self.automatic) * jnp.maximum(cost, 0) / (unit + tiny(unit))
        option = option._replace(moneyness=option.moneyness - jnp.log(strike))
        gains = unit * strike * option.premiums() - self.automatic * option.chances() * cost
        slope = caplet.options.loading * jnp.sqrt(zeta)  # the kink that the caplet would have if it were fixed now
        kink = caplet.annuity * caplet.options.size * slope * pdf(caplet.options.moneyness / (slope + tiny(slope)))
        return (gains * _MOVE_WEIGHTS).sum(-1), kink


def _last_right(values: Grid) -> Grid:
    """What is lost with one right fewer."""
    return jnp.diff(values, axis=0, prepend=0)
