"""The two calibrations of Jäckel, "The Practicalities of Libor Market Models": sections IX and XI."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxlgm.models.lmm.dynamics.structure import Roots, variances
from jaxlgm.numerics.roots import divide

Vols = Float[Array, "steps rates"]

_RIDGE = 1e-10  # makes an inverse act as the pseudo-inverse
_NEWTON_STEPS = 12
_DAMPING = 0.5  # whole steps leave out the targets' curvature, and swing to and fro on a long deal


class Targets(NamedTuple):
    """Swaptions and caplets, each as a sum of shifted log forwards."""

    weights: Float[Array, "targets rates"]
    last: Int[Array, "targets"]  # the step at whose end it expires
    variances: Float[Array, "targets"]
    used: Bool[Array, "targets"]


class Penalties(NamedTuple):
    """The weights of squared gaps between vols."""

    reference: float = 1.0
    homogeneity: float = 0.1  # of the same time to fixing, a step apart
    smoothness: float = 0.1  # of one rate, a step apart
    neighbours: float = 0.1  # of two rates, in one step


def _pseudo_solve(matrix: Array, right: Array, ridge: Array | float = _RIDGE) -> Array:
    return divide(right, matrix + ridge * jnp.trace(matrix) / len(matrix) * jnp.eye(len(matrix)))


def rescaled(reference: Roots, targets: Targets) -> Roots:
    """The least change that scales each target's rate to its variance; with too many, in the least-squares sense."""
    weights, steps = targets.weights * targets.used[:, None], jnp.arange(len(reference))
    scales = jnp.sqrt(targets.variances / variances(targets.weights, reference, targets.last))
    wanted = (scales - 1)[:, None] * weights
    if len(weights) > len(steps):
        change = _pseudo_solve(weights.T @ weights, weights.T @ wanted)
    else:
        change = weights.T @ _pseudo_solve(weights @ weights.T, wanted)
    return (reference + change @ reference) * (steps >= steps[:, None])[..., None]


def fitted(
    reference: Vols, directions: Roots, targets: Targets, penalties: Penalties, slack: Array | float = 1e-6
) -> Vols:
    """The vols that meet the targets with the least penalty. `directions` are the roots for vols of one.

    A target with more `slack` gives way sooner, where they cannot all be met by smooth vols.
    """
    alive = jnp.triu(jnp.ones_like(reference))

    def roughness(vols: Vols) -> Array:
        gaps = [
            (penalties.homogeneity, (vols[1:, 1:] - vols[:-1, :-1]) * alive[1:, 1:]),
            (penalties.smoothness, jnp.diff(vols, axis=0) * alive[1:]),
            (penalties.neighbours, jnp.diff(vols, axis=1) * alive[:, :-1]),
        ]
        return (penalties.reference * (vols**2).sum() + sum(weight * (gap**2).sum() for weight, gap in gaps)) / 2

    def smoothed(right: Vols) -> Vols:
        return jax.scipy.sparse.linalg.cg(jax.grad(roughness), right, tol=1e-10, maxiter=250)[0]

    free = smoothed(penalties.reference * reference)
    counted = (jnp.arange(len(reference)) <= targets.last[:, None]) * (targets.used / targets.variances)[:, None]

    def step(vols: Vols, _: None) -> tuple[Vols, None]:
        moves = jnp.einsum("tr,srf->tsf", targets.weights, vols[..., None] * directions) * counted[..., None]
        slopes = 2 * targets.weights[:, None] * jnp.einsum("tsf,srf->tsr", moves, directions)  # of variance / target
        responses = jax.vmap(smoothed)(slopes)
        right = targets.used + jnp.einsum("tsr,sr->t", slopes, vols / 2 - free)
        multipliers = _pseudo_solve(jnp.einsum("tsr,usr->tu", slopes, responses), right, ridge=slack)
        solved = free + jnp.einsum("t,tsr->sr", multipliers, responses)
        return vols + _DAMPING * (solved - vols), None

    return lax.scan(step, reference, length=_NEWTON_STEPS)[0]
