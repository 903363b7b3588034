"""A time-homogeneous shape of vol, from the implied vols of several expiries."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jaxlgm.models.lmm.dynamics.structure import Abcd, Scalar
from jaxlgm.numerics.roots import divide

Unknowns = Float[Array, "4"]  # a, b, log c and d, where a, b and d are in units of the mean vol

# The fit starts from a flat vol. The decay of 0.3 a year is a judgement, within the range that Ametrano and Joshi fit.
_START = np.array([0.0, 0.0, np.log(0.3), 1.0])
# The weights of a penalty on each unknown's squared distance from the start, so that flat vols still have one best
# fit. They are a judgement: larger ones make the fit steadier, and further from the vols.
_PULL = np.array([1e-4, 1e-3, 1e-4, 1e-5])
# A step counts the penalty's curvature this many times over, which damps it but does not move the best fit.
_DAMPING = 3
# A fixed number of steps can be differentiated in reverse. It is a judgement: the shape is only a guide to the methods.
_STEPS = 12


def fit_abcd(expiries: Float[Array, "expiries"], vols: Float[Array, "expiries"]) -> Abcd:
    """Returns the shape whose implied vols are nearest to `vols`, in least squares, by damped Gauss-Newton steps."""
    mean_vol = vols.mean()

    def misses(unknowns: Unknowns) -> Float[Array, "expiries"]:
        previous_expiries = jnp.pad(expiries[:-1], (1, 0))
        variances = jnp.cumsum(_shape(unknowns, unit=1.0).variance(previous_expiries, expiries))
        return jnp.sqrt(variances / expiries) - vols / mean_vol

    def improve(unknowns: Unknowns, _: None) -> tuple[Unknowns, None]:
        slopes = jax.jacfwd(misses)(unknowns)
        gradient = slopes.T @ misses(unknowns) + _PULL * (unknowns - _START)
        curvature = slopes.T @ slopes + np.diag(_DAMPING * _PULL)
        move = divide(gradient, curvature)
        shortened = move / jnp.sqrt(1 + (move**2).sum())  # smoothly, to a length below one
        return unknowns - shortened, None

    best, _ = lax.scan(improve, jnp.asarray(_START, vols.dtype), length=_STEPS)
    return _shape(best, unit=mean_vol)


def _shape(unknowns: Unknowns, unit: Scalar | float) -> Abcd:
    """Returns the shape that the unknowns stand for, when their vols are in this `unit`."""
    return Abcd(a=unit * unknowns[0], b=unit * unknowns[1], c=jnp.exp(unknowns[2]), d=unit * unknowns[3])
