"""A claim is one deal in its calibrated model's terms. Batching, grids and derivatives know only this interface."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from jaxlgm._types import AnyArray
from jaxlgm.gaussian.optionlets import Optionlets
from jaxlgm.gaussian.state import Exercises, deviation
from jaxlgm.gaussian.vanillas import european
from jaxlgm.models.qgm import quadratic
from jaxlgm.numerics.kink import positive_part
from jaxlgm.numerics.solver import GridSolver, Rollback, elapsed_times

PerCall = Float[Array, "calls"]

AMERICAN_TOLERANCE = 4.0  # times the run's; the extrapolation to daily calls leaves a larger error than that anyway


class ClosedForm(NamedTuple):
    """What needs no grid."""

    least: Float[AnyArray, ""]  # the option's value if it needs none, and otherwise a lower bound
    reach: Float[AnyArray, ""]  # how many deviations from zero the weight of the furthest flow lies
    europeans: Float[AnyArray, "calls"] | None = None


class GridNeeds(NamedTuple):
    """What a batch of claims asks of the grids."""

    grid: Bool[ndarray, "deals"]
    points: int  # the fewest
    numbers: int  # in one deal's largest array, for each point of the grid
    flows: int = 0  # the same, whatever the grid
    tolerance: float = 1.0  # as a multiple of the run's
    dates: Int[ndarray, "deals"] | None = None  # on which each deal is rolled back, if those are not its calls


class Claim(Protocol):
    """A tree of floating-point arrays, so that a price can be differentiated by it."""

    @property
    def zeta(self) -> Float[Array, "dates"]: ...

    @property
    def held(self) -> Any:
        """The value of what comes with the option, and is part of its deal's swap. Also asked of a whole batch."""

    def known(self) -> ClosedForm: ...

    def roll_back(self, solver: GridSolver) -> Rollback: ...

    def needs(self, calls: Int[ndarray, "deals"]) -> GridNeeds:
        """Asked of a whole batch."""

    @property
    def _replace(self) -> Callable[..., Any]: ...


class Bermudan(Exercises):
    """The right to take one of several sets of fixed flows."""

    __slots__ = ()
    held = 0.0

    def known(self) -> ClosedForm:
        europeans = european(*self)
        return ClosedForm(jnp.maximum(europeans.max(), 0), self.reach(), europeans)

    def roll_back(self, solver: GridSolver) -> Rollback:
        return solver.rollback(deviation(self.zeta) ** 2, self.payoffs(solver.nodes, solver.reach))

    def needs(self, calls: Int[ndarray, "deals"]) -> GridNeeds:
        return GridNeeds(calls > 1, 0, self.zeta.shape[-1], self.values[0].size)


class Quadratic(NamedTuple):
    """The same under QGM."""

    values: Float[Array, "calls flows"]
    H: Float[Array, "calls flows"]
    C: Float[Array, "calls flows"]
    zeta: PerCall

    @property
    def held(self) -> float:
        return 0.0

    @property
    def bonds(self) -> quadratic.Bonds:
        return quadratic.Bonds.of(self.H - Exercises(self.values, self.H, self.zeta).centre(), self.C, self.zeta)

    def payoffs(self, nodes: Float[ndarray, "points"], reach: float) -> Float[Array, "calls points"]:
        bonds = quadratic.Bonds(*(each[..., None] for each in self.bonds))
        return (self.values[..., None] * bonds.at(jnp.asarray(nodes, self.zeta.dtype))).sum(1)

    def known(self) -> ClosedForm:
        europeans = quadratic.european(*self)
        return ClosedForm(jnp.maximum(europeans.max(), 0), Exercises(self.values, self.H, self.zeta).reach(), europeans)

    def roll_back(self, solver: GridSolver) -> Rollback:
        return solver.rollback(deviation(self.zeta) ** 2, self.payoffs(solver.nodes, solver.reach), roots=2)

    def needs(self, calls: Int[ndarray, "deals"]) -> GridNeeds:
        return GridNeeds(calls > 1, 96, self.values[0].size)


def option_on(flows: tuple[Float[Array, "calls flows"], ...], zeta: PerCall) -> Bermudan | Quadratic:
    """`flows` are today's values and H, with C under QGM."""
    return (Bermudan if len(flows) == 2 else Quadratic)(*flows, zeta)  # type: ignore[call-arg]


class Extrapolated(NamedTuple):
    """An American, whose gain over a Bermudan is in proportion to the time between the Bermudan's calls."""

    flows: tuple[Float[Array, "calls flows"], ...]
    zeta: PerCall
    coarse: PerCall
    weight: Float[Array, ""]

    @property
    def held(self) -> float:
        return 0.0

    @property
    def _fine(self) -> Bermudan | Quadratic:
        return option_on(self.flows, self.zeta)

    def known(self) -> ClosedForm:
        return self._fine.known()

    def roll_back(self, solver: GridSolver) -> Rollback:
        payoffs = self._fine.payoffs(solver.nodes, solver.reach)
        grids = jnp.stack([payoffs, jnp.where(self.coarse[:, None] > 0, payoffs, -1)])
        both = jax.vmap(solver.rollback, (None, 0))(deviation(self.zeta) ** 2, grids)
        fine, coarse = both.value
        return jax.tree.map(lambda each: each[0], both)._replace(value=fine + self.weight * (fine - coarse))

    def needs(self, calls: Int[ndarray, "deals"]) -> GridNeeds:
        return self._fine.needs(calls)._replace(tolerance=AMERICAN_TOLERANCE)


class Coupons(NamedTuple):
    """Coupons that nobody can cancel, in closed form: as an option, or as part of a swap."""

    option: Float[Array, ""]
    held: Float[Array, ""]
    zeta: PerCall

    def known(self) -> ClosedForm:
        return ClosedForm(self.option, jnp.zeros_like(self.option))

    def roll_back(self, solver: GridSolver) -> Rollback:
        raise NotImplementedError("these need no grid")

    def needs(self, calls: Int[ndarray, "deals"]) -> GridNeeds:
        return GridNeeds(np.zeros(len(calls), bool), 0, 0, 1)


class CallableCoupons(NamedTuple):
    """Each exercise delivers fixed flows, and the coupons of that call and of every later one."""

    flows: tuple[Float[Array, "calls flows"], Float[Array, "calls flows"]]
    zeta: PerCall
    coupons: Optionlets
    call: Float[Array, "observations"]  # the last that delivers each coupon
    held: Float[Array, ""]

    def known(self) -> ClosedForm:
        exercises = Exercises(*self.flows, self.zeta)
        coupons, zeta = self._centred(exercises)
        reach = jnp.maximum(exercises.reach(), jnp.abs(coupons.H * deviation(zeta)).max())
        return ClosedForm(jnp.zeros_like(reach), reach)

    def gains(self, solver: GridSolver) -> Float[Array, "calls points"]:
        """Of each call over waiting."""

        def step(later: Array, call: tuple[Array, Array]) -> tuple[Array, Array]:
            hold = solver.expected(later, call[1])
            return jnp.maximum(call[0], hold), call[0] - hold

        calls = (self._payoffs(solver), elapsed_times(deviation(self.zeta) ** 2))
        return lax.scan(step, jnp.zeros_like(calls[0][0]), calls, reverse=True)[1]

    def roll_back(self, solver: GridSolver) -> Rollback:
        payoffs, zeta = self._payoffs(solver), deviation(self.zeta) ** 2
        density = jnp.asarray(solver.density, zeta.dtype)
        regions = jax.vmap(lambda payoff: positive_part(payoff, density, roots=2).weights)(payoffs)
        return solver.rollback(zeta, payoffs, roots=2)._replace(europeans=solver.mean(payoffs * regions))

    def needs(self, calls: Int[ndarray, "deals"]) -> GridNeeds:
        """A caplet fixed on a call date leaves a whole kink there, and a range only one day's step."""
        return GridNeeds(calls > 0, 192 if self.coupons.vanillas else 96, self.call.shape[-1], self.flows[0][0].size)

    def _payoffs(self, solver: GridSolver) -> Float[Array, "calls points"]:
        exercises, zeta = Exercises(*self.flows, self.zeta), deviation(self.zeta) ** 2
        coupons, own_zeta = self._centred(exercises)
        values = coupons.values(jnp.asarray(solver.nodes, zeta.dtype), own_zeta, solver.spacing)
        by_call = jnp.matmul(
            (self.call == jnp.arange(len(zeta))[:, None]).astype(zeta.dtype), values, precision="highest"
        )
        return exercises.payoffs(solver.nodes, solver.reach) + solver.accumulated(zeta, by_call)

    def _centred(self, exercises: Exercises) -> tuple[Optionlets, Float[Array, "observations"]]:
        """With H shifted as the flows' is; and ζ at each coupon's call."""
        H = jnp.where(self.call >= 0, self.coupons.H - exercises.centre(), 0)
        return self.coupons._replace(H=H), deviation(self.zeta)[jnp.maximum(self.call, 0).astype(jnp.int32)] ** 2
