"""The least of a smooth function, by optax's L-BFGS."""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import jax.numpy as jnp
import optax
from jax import Array, lax
from jaxtyping import Float, Int

Unknowns = TypeVar("Unknowns")

_MOST_STEPS = 3000  # a fit to a swaption matrix needs a few hundred, unless there is almost no penalty
_MEMORY = 30  # steps that L-BFGS remembers; it is more than there are unknowns in a usual fit
_FLAT = 1e-5  # the gradient's norm at which the search stops
NEARLY_FLAT = 100 * _FLAT  # a search that runs out of steps has still converged if it has come so far


class _Search(NamedTuple, Generic[Unknowns]):
    unknowns: Unknowns
    state: optax.OptState
    gradient_norm: Float[Array, ""] | float
    steps: Int[Array, ""] | int


def minimise(loss: Callable[[Unknowns], Float[Array, ""]], start: Unknowns) -> tuple[Unknowns, Float[Array, ""]]:
    """Returns the unknowns at which a loss is least, and the norm of its gradient there."""
    optimiser = optax.lbfgs(memory_size=_MEMORY)

    def step(search: _Search[Unknowns]) -> _Search[Unknowns]:
        value, gradient = optax.value_and_grad_from_state(loss)(search.unknowns, state=search.state)
        updates, state = optimiser.update(
            gradient, search.state, search.unknowns, value=value, grad=gradient, value_fn=loss
        )
        moved = optax.apply_updates(search.unknowns, updates)
        return _Search(moved, state, optax.tree.norm(gradient), search.steps + 1)

    def goes_on(search: _Search[Unknowns]) -> Array | bool:
        return (search.gradient_norm > _FLAT) & (search.steps < _MOST_STEPS)

    search = lax.while_loop(goes_on, step, _Search(start, optimiser.init(start), gradient_norm=jnp.inf, steps=0))
    return search.unknowns, jnp.asarray(search.gradient_norm)
