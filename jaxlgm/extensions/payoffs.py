"""What a user writes a payoff with."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxlgm.extensions.terms import Term
from jaxlgm.numerics.normal import cdf, pdf
from jaxlgm.numerics.roots import tiny

OnGrid = Float[Array, "calls points"]

# A kink or a step is smoothed over this many cells. With fewer the grid could not hold it, and more would bias it.
_SMOOTHING_CELLS = 1.5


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
    _step: Callable[[OnGrid], OnGrid] = field(repr=False)

    @staticmethod
    def positive_part(amount: OnGrid) -> OnGrid:
        """Returns max(amount, 0), smoothed in a way that leaves prices and gamma right on a grid."""
        width = _smoothing_width(amount)
        return amount * cdf(amount / width) + width * pdf(amount / width) / 2

    def is_positive(self, amount: OnGrid) -> OnGrid:
        """Returns one where an amount is positive and otherwise zero, in a way that leaves prices and risks right.

        A payoff may use it up to four times. Its `value` is then called once for each way that those can fall.
        """
        return self._step(amount)


def smooth_step(amount: OnGrid) -> OnGrid:
    """Returns the share of each node at which an amount is positive."""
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
