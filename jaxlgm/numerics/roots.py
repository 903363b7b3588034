"""Roots whose derivatives, of every order, come from the equation and not from the iterations."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

State = TypeVar("State")

_MOST_ITERATIONS = 50


def tiny(like: Array) -> float:
    """A positive floor whose square and reciprocal square are still normal numbers."""
    return float(jnp.finfo(like.dtype).tiny) ** 0.25


def iterate(step: Callable[[State], tuple[State, Array]], start: State, digits: float = 2 / 3) -> State:
    """Repeats a Newton step, which also returns its relative size, until that share of the digits is right."""
    enough = float(jnp.finfo(jax.tree.leaves(start)[0].dtype).eps) ** (digits / 2)

    def advance(carry: tuple[State, Array, Array]) -> tuple[State, Array, Array]:
        state, size = step(carry[0])
        return state, jnp.any(jnp.abs(size) > enough), carry[2] + 1

    begun = (start, jnp.array(True), jnp.array(0))
    return lax.while_loop(lambda carry: carry[1] & (carry[2] < _MOST_ITERATIONS), advance, begun)[0]


def iterate_each(
    step: Callable[[State], tuple[State, Float[Array, "n"]]], start: State, digits: float = 2 / 3
) -> tuple[State, Bool[Array, "n"]]:
    """Returns the solutions of independent equations, as `iterate` finds them, and whether each converged.

    Each stops moving once it has converged, so that it does not depend on how many steps the others take.
    """
    first = jax.tree.leaves(start)[0]
    enough = float(jnp.finfo(first.dtype).eps) ** (digits / 2)

    def advance(carry: tuple[State, Array, Array]) -> tuple[State, Array, Array]:
        state, last_size, count = carry
        moved, size = step(state)
        state, size = jax.tree.map(partial(jnp.where, last_size > enough), (moved, jnp.abs(size)), (state, last_size))
        return state, size, count + 1

    def is_moving(carry: tuple[State, Array, Array]) -> Array:
        return jnp.any(carry[1] > enough) & (carry[2] < _MOST_ITERATIONS)

    state, size, _ = lax.while_loop(is_moving, advance, (start, jnp.ones_like(first), jnp.array(0)))
    return state, size <= enough


def implicit(
    residual: Callable[[Float[Array, "*shape"]], Float[Array, "*shape"]],
    root: Float[Array, "*shape"],
    found: Bool[Array, "*shape"] | bool = True,
) -> Float[Array, "*shape"]:
    """Gives solved roots of independent equations their implicit derivatives; none where no root was `found`."""

    def guarded(x: Array) -> Array:
        return jnp.where(found, residual(x), x)

    return lax.custom_root(guarded, lax.stop_gradient(root), lambda _, x: x, lambda f, y: y / f(jnp.ones_like(y)))


def divide(vector: Float[Array, "n ..."], matrix: Float[Array, "n n"]) -> Float[Array, "n ..."]:
    """Gauss-Jordan without pivots, which suits a nearly triangular or a positive definite matrix.

    LAPACK's calls cannot be stored on disk.
    """
    n = len(matrix)

    def eliminate(rows: Array, i: Array) -> tuple[Array, None]:
        pivot = rows[i] / rows[i, i]
        return (rows - rows[:, i, None] * pivot).at[i].set(pivot), None

    inverse = lax.scan(eliminate, jnp.hstack([matrix, jnp.eye(n, dtype=matrix.dtype)]), jnp.arange(n))[0][:, n:]
    return jnp.matmul(inverse, vector, precision="highest")


def solve_system(residual: Callable[[Float[Array, "n"]], Float[Array, "n"]], guess: Float[Array, "n"]) -> Array:
    """Newton's method on coupled equations in unknowns of order one. The caller checks the residual."""

    def newton(f: Callable[[Array], Array], start: Array) -> Array:
        def step(x: Array) -> tuple[Array, Array]:
            move = divide(f(x), jax.jacfwd(f)(x))
            return x - move / jnp.maximum(1, jnp.max(jnp.abs(move))), move

        return iterate(step, start, digits=1)

    return lax.custom_root(residual, guess, newton, lambda f, y: divide(y, jax.jacfwd(f)(jnp.zeros(y.shape, y.dtype))))


def balance(terms: Float[Array, "*batch n"], rates: Float[Array, "*batch n"]) -> tuple[Array, Array]:
    """log(Σ positive terms / Σ negative terms), and how fast it falls when each term decays at its rate.

    The logarithm of a sum of exponentials is nearly linear, so Newton's method converges on it from anywhere.
    """
    gains, losses = jnp.maximum(terms, 0), jnp.maximum(-terms, 0)
    gain, loss = gains.sum(-1) + tiny(terms), losses.sum(-1) + tiny(terms)
    decay = (gains * rates).sum(-1) / gain - (losses * rates).sum(-1) / loss
    return jnp.log(gain / loss), jnp.where(jnp.abs(decay) > tiny(terms), decay, tiny(terms))


def exponential_root(
    weights: Float[Array, "*batch n"], rates: Float[Array, "*batch n"], bound: float, digits: float = 2 / 3
) -> Float[Array, "*batch"]:
    """The y at which Σ weights · exp(−rates · y) = 0, or the nearer of ±bound if there is none between them."""
    w, a = lax.stop_gradient((weights, rates))
    enough = float(jnp.finfo(w.dtype).eps) ** (digits / 2)

    def moved(y: Array | float, terms: Array) -> Array:
        excess, decay = balance(terms, a)
        return jnp.clip(y + excess / decay, -bound, bound)

    def is_moving(carry: tuple[Array, Array, Array]) -> Array:  # sizing the move in the step makes XLA compute it twice
        return jnp.any(jnp.abs(carry[0] - carry[1]) > enough) & (carry[2] < _MOST_ITERATIONS)

    def step(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        return moved(carry[0], w * jnp.exp(-a * carry[0][..., None])), carry[0], carry[2] + 1

    start = moved(0.0, w)
    return known_exponential_root(
        weights, rates, lax.while_loop(is_moving, step, (start, start + 1, jnp.array(0)))[0], bound
    )


@partial(jax.custom_jvp, nondiff_argnums=(3,))
def known_exponential_root(
    weights: Float[Array, "*batch n"], rates: Float[Array, "*batch n"], root: Float[Array, "*batch"], bound: float
) -> Float[Array, "*batch"]:
    """`exponential_root` where its value is already known: only its derivatives are added."""
    return root


@known_exponential_root.defjvp
def _(bound: float, primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    (weights, rates, root), (d_weights, d_rates, _) = primals, tangents
    y = known_exponential_root(weights, rates, root, bound)
    decayed = jnp.exp(-rates * y[..., None])
    slope = (weights * rates * decayed).sum(-1)
    found = (jnp.abs(y) < bound) & (jnp.abs(slope) > tiny(slope))
    change = (decayed * (d_weights - weights * y[..., None] * d_rates)).sum(-1)
    return y, change * jnp.where(found, 1 / jnp.where(found, slope, 1), 0)


def fixed_point(
    function: Callable[[Array], Array], start: Array, terms: int, digits: float = 0.9
) -> tuple[Array, Bool[Array, ""]]:
    """The x = function(x) that iteration finds, and whether it settled.

    The implicit derivative needs (1 − J)⁻¹, which is summed as 1 + J + … + Jᵗᵉʳᵐˢ.
    """

    def solve(residual: Callable[[Array], Array], x: Array) -> tuple[Array, Array]:
        def step(state: tuple[Array, Array]) -> tuple[tuple[Array, Array], Array]:
            move = residual(state[0])
            return (state[0] - move, jnp.abs(move).max()), move

        return iterate(step, (x, jnp.zeros((), x.dtype)), digits)

    def invert(linear: Callable[[Array], Array], y: Array) -> Array:
        return lax.scan(lambda x, _: (y + x - linear(x), None), y, length=terms)[0]

    x, last_move = lax.custom_root(lambda x: x - function(x), lax.stop_gradient(start), solve, invert, has_aux=True)
    return x, last_move < 10 * float(jnp.finfo(x.dtype).eps) ** (digits / 2)
