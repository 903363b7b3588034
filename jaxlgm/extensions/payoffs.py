"""A user's own payoff on the calls of a swap."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int
from numpy import ndarray

from jaxlgm._programs import UserCode
from jaxlgm._pytrees import pytree, static
from jaxlgm._types import AnyArray, PerCall
from jaxlgm.calibration.problem import Problem
from jaxlgm.extensions.terms import Term, column_of
from jaxlgm.gaussian.state import deviation
from jaxlgm.interfaces.columns import Number, Variant
from jaxlgm.interfaces.model import Model
from jaxlgm.interfaces.product import Product
from jaxlgm.interfaces.resolver import Options, Part, Resolver
from jaxlgm.legs.flows import strip_legs
from jaxlgm.numerics import kink
from jaxlgm.numerics.normal import cdf, pdf
from jaxlgm.numerics.roots import tiny
from jaxlgm.numerics.solver import GridSolver, Rollback
from jaxlgm.pricing import payoffs as toolkit
from jaxlgm.pricing.claims import Claim, ClosedForm, GridNeeds, ModelFlows, gains_over_waiting

OnGrid = Float[Array, "calls points"]
Matrix = Float[Array, "calls flows"]

_BOUNDARIES = 2  # a payoff that is capped, or is paid within a range, is exercised in a band
_LEAST_POINTS = 192  # on a coarser grid, the error of a smoothed kink can be more than its estimate

# A kink or a step is smoothed over this many cells. With fewer the grid could not hold it, and more would bias it.
_SMOOTHING_CELLS = 1.5

# A payoff's own kinks show in its eighth differences, in which its smooth part has all but vanished. A jump k in slope
# gives differences whose sizes add up to 64 k h if it lies on a node of a grid of spacing h, and to at least 20 k h.
_ROUGHNESS_ORDER = 8
_DIFFERENCES_OF_A_KINK = 20


@dataclass(frozen=True)
class Exercise:
    """The swap that a deal's columns describe, as seen from each call in each state of the model.

    Each array has a row for each call and a column for each state. Amounts are per unit of the deal's largest notional,
    and are as of the date on which the call takes effect.

    Attributes:
        swap_value: What entering the rest of the swap is worth on the deal's `side`, less any `fee`.
        par_rate: The fixed rate at which the rest of the swap is worth nothing.
        annuity: The value of its fixed leg at a rate of one.
        time: The years from today to the call's notification. It has one column.
    """

    swap_value: OnGrid
    par_rate: OnGrid
    annuity: OnGrid
    time: Float[Array, "calls 1"]

    @staticmethod
    def positive_part(amount: OnGrid) -> OnGrid:
        """Returns max(amount, 0), smoothed in a way that leaves prices and gamma right on a grid."""
        width = _smoothing_width(amount)
        return amount * cdf(amount / width) + width * pdf(amount / width) / 2

    @staticmethod
    def is_positive(amount: OnGrid) -> OnGrid:
        """Returns one where an amount is positive and otherwise zero, smoothed likewise. A plain step has no risk."""
        distance = amount / _smoothing_width(amount)
        return cdf(distance) + distance * pdf(distance) / 2


def _smoothing_width(amount: OnGrid) -> OnGrid:
    """Returns the deviation of the kernel (3 − u²) φ(u) / 2 that smooths an amount. Its second moment is zero."""
    change_per_cell = jnp.asarray(jnp.gradient(lax.stop_gradient(amount), axis=-1))
    return _SMOOTHING_CELLS * jnp.abs(change_per_cell) + tiny(amount) ** 0.5


class Payoff(ABC):
    """What the holder of a Bermudan or European option is paid for exercising it.

    Give a subclass a `name`, any `terms`, and a `value`. Its deals have the columns of a swaption, and those terms.

    Attributes:
        name: Its value of the column `product`.
        terms: Its further columns.

    Example:
        >>> class Limited(Payoff):
        ...     name = "limited_swaption"
        ...     terms = (Term("limit", is_amount=True, low=0),)
        ...
        ...     def value(self, exercise, terms):
        ...         return exercise.swap_value - exercise.positive_part(exercise.swap_value - terms["limit"])
    """

    name: str
    terms: Sequence[Term] = ()

    @abstractmethod
    def value(self, exercise: Exercise, terms: Mapping[str, Float[Array, ""]]) -> OnGrid:
        """Returns the amount that each call of one deal pays in each state, per unit of its largest notional.

        It is JAX, and risks are taken through it. The amount may be negative, since the holder need never exercise.
        """


@dataclass(frozen=True)
class UserProduct(Product):
    """A user's payoff as a run reads and resolves it."""

    needs_lgm = False

    payoff: UserCode[Payoff]
    own_columns: tuple[Number, ...]

    @classmethod
    def of(cls, payoff: Payoff) -> "UserProduct":
        return cls(UserCode(payoff), tuple(map(column_of, payoff.terms)))

    @property
    def variants(self) -> tuple[Variant, ...]:  # type: ignore[override]  # one class serves every user's payoff
        required = tuple(column for column in self.own_columns if np.isnan(column.default))
        optional = tuple(column for column in self.own_columns if not np.isnan(column.default))
        return (Variant(self.payoff.code.name, "a user's own", has_calls=True, required=required, optional=optional),)

    def resolve(self, resolver: Resolver, model: Model) -> Iterator[Part]:
        terms = resolver.terms
        calls = resolver.calls(terms.option_sign != 0)
        options = Options(
            signs=terms.option_sign * (calls.rows.counts > 0),
            calls=calls,
            chooser=resolver.chooser(calls),
            strategy=resolver.strategy,
            payoff=_UserPayoff({column.name: terms.product[column] for column in self.own_columns}, self.payoff),
        )
        yield from model.lay_out(resolver, options)


@pytree
class _UserPayoff(toolkit.Payoff):
    terms: dict[str, Float[AnyArray, ""]]
    payoff: UserCode[Payoff] = static()

    def claim(self, problem: Problem, calibrated: toolkit.Calibrated) -> Claim:
        legs = strip_legs(problem.market.curves, problem.option.strip)
        time = problem.option.calls.expiry
        return _UserClaim(
            zeta=calibrated.model.zeta,
            flows=calibrated.flows,
            annuity=legs.annuity,
            floating=legs.floating,
            to_start=problem.market.curves.discounting.discount(legs.dates.start),
            time=time,
            is_call=(jnp.arange(len(time)) < problem.option.count).astype(time.dtype),
            terms=self.terms,
            payoff=self.payoff,
        )


@pytree
class _UserClaim(Claim):
    flows: ModelFlows
    annuity: Matrix
    floating: Matrix
    to_start: PerCall  # the discount factor to each call's effective date, which is that of the flows' first column
    time: PerCall
    is_call: PerCall  # zero for padding
    terms: dict[str, Float[Array, ""]]
    payoff: UserCode[Payoff] = static()

    def closed_form(self) -> ClosedForm:
        reach = self.flows.reach(self.zeta)
        return ClosedForm(least=jnp.zeros_like(reach), reach=reach)

    def needs(self, calls: Int[ndarray, "deals"]) -> GridNeeds:
        matrix = self.annuity[0].size
        return GridNeeds(calls > 0, numbers_per_point=matrix, fixed_numbers=matrix, least_points=_LEAST_POINTS)

    def roll_back(self, solver: GridSolver) -> Rollback:
        payoffs = self._payoffs(solver)
        density = jnp.asarray(solver.density)
        in_the_money = jax.vmap(lambda payoff: kink.positive_part(payoff, density, _BOUNDARIES).weights)(payoffs)
        rollback = solver.rollback(deviation(self.zeta) ** 2, payoffs, roots=_BOUNDARIES)
        return rollback._replace(
            europeans=solver.mean(payoffs * in_the_money), stray=rollback.stray + _own_kinks(solver, payoffs)
        )

    def exercise_gains(self, solver: GridSolver) -> OnGrid:
        return gains_over_waiting(solver, self.zeta, self._payoffs(solver))

    def _payoffs(self, solver: GridSolver) -> OnGrid:
        """Returns what each call pays on a grid, in units of the numeraire."""

        def growth_at(node: Float[Array, ""]) -> Matrix:
            return self.flows.growth(self.zeta, jnp.full_like(self.zeta, node))

        growth = jax.vmap(growth_at, out_axes=1)(jnp.asarray(solver.nodes))
        cash = self.to_start[:, None] * growth[..., 0]  # the value of a unit that is paid when the call takes effect
        swap, annuity, floating = (
            (today[:, None] * growth).sum(-1) / cash for today in (self.flows.values, self.annuity, self.floating)
        )
        exercise = Exercise(swap, floating / jnp.where(annuity > 0, annuity, 1), annuity, self.time[:, None])
        return jnp.where(self.is_call[:, None] > 0, cash * self.payoff.code.value(exercise, self.terms), 0)


def _own_kinks(solver: GridSolver, payoffs: OnGrid) -> Float[Array, ""]:
    """Returns the jump in slope times the density, summed over the payoffs' own kinks. A step is a large kink."""
    differences = jnp.diff(lax.stop_gradient(payoffs), _ROUGHNESS_ORDER)
    half = _ROUGHNESS_ORDER // 2
    return (jnp.abs(differences) * solver.density[half:-half]).sum() / (_DIFFERENCES_OF_A_KINK * solver.spacing)
