"""Roots whose derivatives, of every order, come from the equation and not from the iterations.

Accuracy is asked for as `digits`, a share of the digits of the floating-point type, so that one setting serves both
single and double precision.
"""

from collections.abc import Callable
from functools import partial
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

State = TypeVar("State")
Vector = Float[Array, "n"]
Terms = Float[Array, "*batch terms"]
PerSum = Float[Array, "*batch"]

# The constants of this module are judgements, which trade time against accuracy and robustness.

# This only ends the loop for an equation that has no solution, so it is generous.
_MOST_ITERATIONS = 50

# The usual accuracy is about 10 of the 16 digits of a double, which leaves room for rounding in the equation itself.
_USUAL_DIGITS = 2 / 3

# This accuracy is enough for an exercise boundary. A price is stationary in its boundary, so it gets twice the digits.
BOUNDARY_DIGITS = 0.4

# A fixed-point iteration need not double its digits at each step as Newton's method does, so more are asked of it.
_FIXED_POINT_DIGITS = 0.9

# A fixed point counts as settled if its last move is within this many times the size at which iteration stops.
_SETTLED_MARGIN = 10

# A Newton step multiplies or divides a positive unknown by at most this, so a poor guess cannot make it negative.
_LARGEST_FACTOR = 2


def tiny(like: Array) -> float:
    """Returns a positive floor for an array's type, whose square and reciprocal square are still normal numbers.

    It is the fourth root of the smallest normal number: about 1e-77 in double precision, and 3e-10 in single.
    """
    return float(jnp.finfo(like.dtype).tiny) ** 0.25


def limited_factor(relative_move: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Returns the factor by which a Newton step changes a positive unknown: 1 + the move, between a half and two."""
    return jnp.clip(1 + relative_move, 1 / _LARGEST_FACTOR, _LARGEST_FACTOR)


def _final_step_size(like: Array, digits: float) -> float:
    """Returns the size of the Newton step after which a share of the digits is right. The error left is its square."""
    return float(jnp.finfo(like.dtype).eps) ** (digits / 2)


class _JointProgress(NamedTuple, Generic[State]):
    """The progress of equations that all take the same number of steps."""

    state: State
    is_moving: Bool[Array, ""]
    iterations: Int[Array, ""]


def iterate(step: Callable[[State], tuple[State, Array]], start: State, digits: float = _USUAL_DIGITS) -> State:
    """Returns the state that a repeated Newton step reaches once the share `digits` of its digits is right.

    `step` returns the next state and the relative size of its move. Reverse-mode derivatives cannot pass through the
    loop, so the caller adds them with `implicit`.
    """
    small_enough = _final_step_size(jax.tree.leaves(start)[0], digits)

    def goes_on(progress: _JointProgress[State]) -> Bool[Array, ""]:
        return progress.is_moving & (progress.iterations < _MOST_ITERATIONS)

    def advance(progress: _JointProgress[State]) -> _JointProgress[State]:
        state, size = step(progress.state)
        return _JointProgress(state, jnp.any(jnp.abs(size) > small_enough), progress.iterations + 1)

    initial = _JointProgress(start, is_moving=jnp.array(True), iterations=jnp.array(0))
    return lax.while_loop(goes_on, advance, initial).state


class _SeparateProgress(NamedTuple, Generic[State]):
    """The progress of equations that each stop in their own time."""

    state: State
    step_size: Vector  # of the last step that each equation took
    iterations: Int[Array, ""]


def iterate_each(
    step: Callable[[State], tuple[State, Vector]], start: State, digits: float = _USUAL_DIGITS
) -> tuple[State, Bool[Array, "n"]]:
    """Returns the solutions of independent equations, as `iterate` finds them, and whether each converged.

    Each stops moving once it has converged, so that it does not depend on how many steps the others take.
    """
    first_leaf = jax.tree.leaves(start)[0]
    small_enough = _final_step_size(first_leaf, digits)

    def goes_on(progress: _SeparateProgress[State]) -> Bool[Array, ""]:
        return jnp.any(progress.step_size > small_enough) & (progress.iterations < _MOST_ITERATIONS)

    def advance(progress: _SeparateProgress[State]) -> _SeparateProgress[State]:
        moved, size = step(progress.state)
        where_moving = partial(jnp.where, progress.step_size > small_enough)
        state, size = jax.tree.map(where_moving, (moved, jnp.abs(size)), (progress.state, progress.step_size))
        return _SeparateProgress(state, size, progress.iterations + 1)

    initial = _SeparateProgress(start, step_size=jnp.ones_like(first_leaf), iterations=jnp.array(0))
    final = lax.while_loop(goes_on, advance, initial)
    return final.state, final.step_size <= small_enough


def implicit(
    residual: Callable[[Float[Array, "*shape"]], Float[Array, "*shape"]],
    root: Float[Array, "*shape"],
    found: Bool[Array, "*shape"] | bool = True,
) -> Float[Array, "*shape"]:
    """Returns solved roots of independent equations, with the derivatives that keep each `residual` at zero.

    Where no root was `found`, the derivatives are zero.
    """

    def guarded(unknown: Array) -> Array:
        return jnp.where(found, residual(unknown), unknown)

    def already_solved(equations: Callable[[Array], Array], solution: Array) -> Array:
        return solution

    def solve_linear(linear: Callable[[Array], Array], right_side: Array) -> Array:
        diagonal = linear(jnp.ones_like(right_side))  # the equations are independent, so this is their whole Jacobian
        return right_side / diagonal

    return lax.custom_root(guarded, lax.stop_gradient(root), already_solved, solve_linear)


def divide(vector: Float[Array, "n ..."], matrix: Float[Array, "n n"]) -> Float[Array, "n ..."]:
    """Returns matrix⁻¹ · vector, by Gauss-Jordan elimination.

    No pivots are chosen, which suits a nearly triangular or a positive definite matrix. LAPACK is not used because a
    program that calls it cannot be stored on disk.
    """
    size = len(matrix)

    def eliminate(rows: Float[Array, "n 2*n"], column: Int[Array, ""]) -> tuple[Float[Array, "n 2*n"], None]:
        pivot_row = rows[column] / rows[column, column]
        return (rows - rows[:, column, None] * pivot_row).at[column].set(pivot_row), None

    augmented = jnp.hstack([matrix, jnp.eye(size, dtype=matrix.dtype)])
    reduced, _ = lax.scan(eliminate, augmented, jnp.arange(size))
    inverse = reduced[:, size:]
    return jnp.matmul(inverse, vector, precision="highest")


def solve_system(residual: Callable[[Vector], Vector], guess: Vector) -> Vector:
    """Returns the root of coupled equations by Newton's method, to full precision. The caller checks the residual.

    The unknowns must be of order one, since a step is scaled down until none of them moves by more than one.
    """

    def newton(equations: Callable[[Vector], Vector], start: Vector) -> Vector:
        def step(unknowns: Vector) -> tuple[Vector, Vector]:
            move = divide(equations(unknowns), jax.jacfwd(equations)(unknowns))
            return unknowns - move / jnp.maximum(1, jnp.max(jnp.abs(move))), move

        return iterate(step, start, digits=1)

    def solve_linear(linear: Callable[[Vector], Vector], right_side: Vector) -> Vector:
        matrix = jax.jacfwd(linear)(jnp.zeros(right_side.shape, right_side.dtype))
        return divide(right_side, matrix)

    return lax.custom_root(residual, guess, newton, solve_linear)


class Balance(NamedTuple):
    """How the positive terms of a sum of exponentials compare with the negative ones."""

    log_ratio: PerSum  # log(Σ positive terms / Σ |negative terms|), which is zero where the sum is
    decay: PerSum  # how fast that falls when each term decays at its rate; never zero


def balance(terms: Terms, rates: Terms) -> Balance:
    """Returns log(Σ positive terms / Σ negative terms), and how fast it falls when each term decays at its rate.

    The logarithm of a sum of exponentials is nearly linear, so Newton's method converges on it from anywhere.
    """
    floor = tiny(terms)
    gains = jnp.maximum(terms, 0)
    losses = jnp.maximum(-terms, 0)
    total_gain = gains.sum(-1) + floor
    total_loss = losses.sum(-1) + floor
    decay = (gains * rates).sum(-1) / total_gain - (losses * rates).sum(-1) / total_loss
    return Balance(jnp.log(total_gain / total_loss), jnp.where(jnp.abs(decay) > floor, decay, floor))


class _RootSearch(NamedTuple):
    """The last two estimates of a root. Both are kept, since sizing the move in the step makes XLA compute it twice."""

    latest: PerSum
    previous: PerSum
    iterations: Int[Array, ""]


def exponential_root(weights: Terms, rates: Terms, bound: float, digits: float = _USUAL_DIGITS) -> PerSum:
    """Returns the y at which Σ weights · exp(−rates · y) = 0, or the nearer of ±bound if there is none between them."""
    frozen_weights, frozen_rates = lax.stop_gradient((weights, rates))
    small_enough = _final_step_size(frozen_weights, digits)

    def newton(root: PerSum | float, terms_at_root: Terms) -> PerSum:
        log_ratio, decay = balance(terms_at_root, frozen_rates)
        return jnp.clip(root + log_ratio / decay, -bound, bound)

    def goes_on(search: _RootSearch) -> Bool[Array, ""]:
        is_moving = jnp.any(jnp.abs(search.latest - search.previous) > small_enough)
        return is_moving & (search.iterations < _MOST_ITERATIONS)

    def advance(search: _RootSearch) -> _RootSearch:
        terms = frozen_weights * jnp.exp(-frozen_rates * search.latest[..., None])
        return _RootSearch(newton(search.latest, terms), search.latest, search.iterations + 1)

    start = newton(0.0, frozen_weights)
    initial = _RootSearch(latest=start, previous=start + 1, iterations=jnp.array(0))  # apart, so that the loop begins
    root = lax.while_loop(goes_on, advance, initial).latest
    return known_exponential_root(weights, rates, root, bound)


@partial(jax.custom_jvp, nondiff_argnums=(3,))
def known_exponential_root(weights: Terms, rates: Terms, root: PerSum, bound: float) -> PerSum:
    """Returns a `root` that is already known, with the derivatives that `exponential_root` would give it."""
    return root


@known_exponential_root.defjvp
def _known_exponential_root_jvp(
    bound: float, primals: tuple[Terms, Terms, PerSum], tangents: tuple[Terms, Terms, PerSum]
) -> tuple[PerSum, PerSum]:
    """Returns the root and the change in it that keeps the sum at zero. A root that is at a bound does not move."""
    weights, rates, given_root = primals
    weight_changes, rate_changes, _ = tangents
    root = known_exponential_root(weights, rates, given_root, bound)  # so that this rule can be differentiated too
    decayed = jnp.exp(-rates * root[..., None])
    fall = (weights * rates * decayed).sum(-1)  # of the sum, per unit rise in the root
    exists = (jnp.abs(root) < bound) & (jnp.abs(fall) > tiny(fall))
    sum_change = (decayed * (weight_changes - weights * root[..., None] * rate_changes)).sum(-1)
    return root, sum_change * jnp.where(exists, 1 / jnp.where(exists, fall, 1), 0)


class _Iterate(NamedTuple):
    """An estimate of a fixed point, and the largest element of the move that led to it."""

    point: Float[Array, "*shape"]
    last_move: Float[Array, ""]


def fixed_point(
    function: Callable[[Float[Array, "*shape"]], Float[Array, "*shape"]],
    start: Float[Array, "*shape"],
    terms: int,
    digits: float = _FIXED_POINT_DIGITS,
) -> tuple[Float[Array, "*shape"], Bool[Array, ""]]:
    """Returns the x = function(x) that iteration finds, and whether it settled.

    With J the function's Jacobian, the implicit derivative needs (1 − J)⁻¹, which is summed as 1 + J + … + Jᵗᵉʳᵐˢ.
    """

    def residual(point: Array) -> Array:
        return point - function(point)

    def solve(equations: Callable[[Array], Array], guess: Array) -> tuple[Array, Array]:
        def step(current: _Iterate) -> tuple[_Iterate, Array]:
            move = equations(current.point)
            return _Iterate(current.point - move, jnp.abs(move).max()), move

        final = iterate(step, _Iterate(guess, jnp.zeros((), guess.dtype)), digits)
        return final.point, final.last_move

    def solve_linear(one_less_jacobian: Callable[[Array], Array], right_side: Array) -> Array:
        def add_term(partial_sum: Array, _: None) -> tuple[Array, None]:
            return right_side + partial_sum - one_less_jacobian(partial_sum), None

        total, _ = lax.scan(add_term, right_side, length=terms)
        return total

    point, last_move = lax.custom_root(residual, lax.stop_gradient(start), solve, solve_linear, has_aux=True)
    return point, last_move < _SETTLED_MARGIN * _final_step_size(point, digits)
