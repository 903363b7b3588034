"""Keeping the derivative rules inside a function from being lost, and refusing the derivatives that would lack them.

When JAX 0.10 prepares a loop for a reverse pass, it drops the `custom_jvp` rules in the loop's body. A later derivative
of that loop is then wrong, with no error, wherever a solver's derivative came from such a rule. A sealed function is
one `custom_jvp` call itself, so JAX leaves its loops alone until it is differentiated.
"""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero

from jaxlgm._errors import InputError

Fixed = TypeVar("Fixed")
Moving = TypeVar("Moving")
Result = TypeVar("Result")


def sealed(function: Callable[[Fixed, Moving], Result], refusal: str) -> Callable[[Fixed, Moving], Result]:
    """Returns a function that can be differentiated once in its second argument, and then raises the `refusal`."""

    @jax.custom_jvp
    def whole(fixed: Fixed, moving: Moving) -> Result:
        return function(fixed, underivable(moving, refusal))

    @partial(whole.defjvp, symbolic_zeros=True)
    def with_change(primals: tuple[Fixed, Moving], tangents: tuple[object, Moving]) -> tuple[Result, Result]:
        fixed, moving = primals
        leaves, structure = jax.tree.flatten(underivable(moving, refusal))
        changes = {
            place: change
            for place, change in enumerate(jax.tree.leaves(tangents[1]))
            if not isinstance(change, SymbolicZero)
        }

        def of_changing(changing: dict[int, Array]) -> Result:
            all_leaves = [changing.get(place, leaf) for place, leaf in enumerate(leaves)]
            return function(fixed, jax.tree.unflatten(structure, all_leaves))

        return jax.jvp(of_changing, ({place: leaves[place] for place in changes},), (changes,))

    return whole


def underivable(tree: Moving, refusal: str) -> Moving:
    """Returns a tree of floats as it is. Differentiating it raises `InputError` with the `refusal`."""
    return jax.tree.map(partial(_underivable, refusal), tree)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _underivable(refusal: str, array: Array) -> Array:
    # This changes nothing, but has no derivative. So there is still an error if a user's loop drops the rule below.
    return jnp.nextafter(array, array)


@_underivable.defjvp
def _refuse(refusal: str, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    raise InputError(refusal)
