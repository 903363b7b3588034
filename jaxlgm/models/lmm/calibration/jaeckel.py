"""The two calibrations of Jäckel, "The Practicalities of Libor Market Models": sections IX and XI.

Both start from reference vols. `rescaled` changes them as little as it can to match some swaptions. `fitted` matches
swaptions and caplets together, with the smoothest vols that do so.

In the subscripts of `einsum`, s is a step, r a rate, f a factor, and t and u are targets.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxlgm.models.lmm.dynamics.structure import Roots, Scalar, variances
from jaxlgm.numerics.roots import divide

Vols = Float[Array, "steps rates"]

# A ridge is a share of a matrix's mean diagonal that is added to its diagonal. One so small makes the inverse act as
# the pseudo-inverse.
_RIDGE = 1e-10
# The ridge for a target that is to be met. It is a judgement: a larger one lets targets that conflict give way sooner.
LEAST_SLACK = 1e-6

_DAMPING = 0.5  # whole steps leave out the targets' curvature, and swing to and fro on a long deal
_NEWTON_STEPS = 12  # each half step about halves the miss, so these leave about 1/4000 of it

# The conjugate gradients stop at a relative residual far below what the Newton steps leave. The limit on their number
# is a judgement, which bounds the time that very large penalties can take.
_SMOOTHING_TOLERANCE = 1e-10
_MOST_SMOOTHING_STEPS = 250


class Targets(NamedTuple):
    """Swaptions and caplets to be matched, each with its rate as a weighted sum of the shifted log forwards."""

    weights: Float[Array, "targets rates"]
    last: Int[Array, "targets"]  # the step at whose end it expires
    variances: Float[Array, "targets"]  # of its shifted log rate, up to its expiry
    used: Bool[Array, "targets"]


class Penalties(NamedTuple):
    """The weights of squared gaps between vols. The defaults are a judgement, and are those of a run's settings."""

    reference: float = 1.0  # between each vol and its reference
    homogeneity: float = 0.1  # of the same time to fixing, a step apart
    smoothness: float = 0.1  # of one rate, a step apart
    neighbours: float = 0.1  # of two rates, in one step


def rescaled(reference: Roots, targets: Targets) -> Roots:
    """Returns the `reference` roots after the least change that scales each target's rate to its variance.

    The change is one matrix, which mixes the forwards' loadings in the same way in every step. With more targets than
    rates, they are met in the least-squares sense.
    """
    weights = targets.weights * targets.used[:, None]
    steps = jnp.arange(len(reference))
    scales = jnp.sqrt(targets.variances / variances(targets.weights, reference, targets.last))

    # The change solves weights @ change = wanted, by the pseudo-inverse of the weights.
    wanted = (scales - 1)[:, None] * weights
    if len(weights) > len(steps):
        change = _solve_with_ridge(weights.T @ weights, weights.T @ wanted)
    else:
        change = weights.T @ _solve_with_ridge(weights @ weights.T, wanted)
    is_alive = steps >= steps[:, None]
    return (reference + change @ reference) * is_alive[..., None]


def fitted(
    reference: Vols,
    directions: Roots,
    targets: Targets,
    penalties: Penalties,
    slack: Float[Array, "targets"] | float = LEAST_SLACK,
) -> Vols:
    """Returns the vols that meet the targets with the least penalty. `directions` are the roots for vols of one.

    The penalty is quadratic in the vols. Each Newton step takes the targets as linear in them, and finds the Lagrange
    multipliers that meet those. A target with more `slack` gives way sooner, where smooth vols cannot meet them all.
    """

    def smoothed(force: Vols) -> Vols:
        """Returns the vols at which the gradient of the roughness, which is linear in them, equals `force`."""
        gradient = jax.grad(lambda vols: _roughness(vols, penalties))
        vols, _ = jax.scipy.sparse.linalg.cg(gradient, force, tol=_SMOOTHING_TOLERANCE, maxiter=_MOST_SMOOTHING_STEPS)
        return vols

    free_vols = smoothed(penalties.reference * reference)  # which have the least penalty if there are no targets
    is_before_expiry = jnp.arange(len(reference)) <= targets.last[:, None]
    step_weights = is_before_expiry * (targets.used / targets.variances)[:, None]

    def improve(vols: Vols, _: None) -> tuple[Vols, None]:
        loadings = jnp.einsum("tr,srf->tsf", targets.weights, vols[..., None] * directions) * step_weights[..., None]
        # The slopes in the vols of each target's ratio: the model's variance over the one that is wanted.
        slopes = 2 * targets.weights[:, None] * jnp.einsum("tsf,srf->tsr", loadings, directions)
        responses = jax.vmap(smoothed)(slopes)  # of the vols to each multiplier

        # A ratio is quadratic in the vols, so it is slopes · vols / 2, and its tangent at v is slopes · (v − vols / 2).
        # At the free vols, the tangents fall short of one by these amounts.
        shortfalls = targets.used + jnp.einsum("tsr,sr->t", slopes, vols / 2 - free_vols)
        multipliers = _solve_with_ridge(jnp.einsum("tsr,usr->tu", slopes, responses), shortfalls, ridge=slack)
        solved = free_vols + jnp.einsum("t,tsr->sr", multipliers, responses)
        return vols + _DAMPING * (solved - vols), None

    best, _ = lax.scan(improve, reference, length=_NEWTON_STEPS)
    return best


def _roughness(vols: Vols, penalties: Penalties) -> Scalar:
    """Returns half of the penalty on some vols, as it would be for reference vols of zero."""
    is_alive = jnp.triu(jnp.ones_like(vols))
    weighted_gaps = [
        (penalties.homogeneity, (vols[1:, 1:] - vols[:-1, :-1]) * is_alive[1:, 1:]),
        (penalties.smoothness, jnp.diff(vols, axis=0) * is_alive[1:]),
        (penalties.neighbours, jnp.diff(vols, axis=1) * is_alive[:, :-1]),
    ]
    on_size = penalties.reference * (vols**2).sum()
    on_gaps = sum(weight * (gaps**2).sum() for weight, gaps in weighted_gaps)
    return (on_size + on_gaps) / 2


def _solve_with_ridge(
    matrix: Float[Array, "n n"], right: Float[Array, "n ..."], ridge: Float[Array, "n"] | float = _RIDGE
) -> Float[Array, "n ..."]:
    """Returns the solution of matrix @ x = right, for a positive semi-definite matrix that may be singular."""
    size = len(matrix)
    return divide(right, matrix + ridge * jnp.trace(matrix) / size * jnp.eye(size))
