"""The exchange rate's vol in each step, from options at the money."""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import ndtri
from jaxtyping import Bool, Float

from jaxlgm.numerics.normal import cdf
from jaxlgm.products.cross_currency.joint_model import CrossModel

PerStep = Float[Array, "steps"]

_NEWTON_STEPS = 8
_LEAST_SHARE = 0.1  # of the quoted vol


def calibrate_exchange(model: CrossModel, times: PerStep, vols: PerStep) -> tuple[CrossModel, Bool[Array, "steps"]]:
    """`model` has unit roots for the exchange rate, and `vols` are Black's. Also gives which options were missed."""
    steps, spans = jnp.arange(len(times)), jnp.diff(times, prepend=0)

    def fit(deviations: PerStep, step: Array) -> tuple[PerStep, Array]:
        forward = model.forward(step)
        share = forward / (forward + model.shift)
        target = (2 * ndtri(0.5 + share * (cdf(vols[step] * jnp.sqrt(times[step]) / 2) - 0.5))) ** 2
        guess = share * vols[step] * jnp.sqrt(spans[step])

        def miss(own: Array) -> Array:
            roots = jnp.where(steps == step, own, deviations)[:, None] * model.roots
            return model._replace(roots=roots).option_variance(step, forward) / target - 1

        def newton(own: Array, _: None) -> tuple[Array, None]:
            value, slope = jax.jvp(miss, (own,), (jnp.ones_like(own),))
            return jnp.maximum(own - value / jnp.maximum(slope, 0.1 * guess / target), _LEAST_SHARE * guess), None

        own = lax.scan(newton, 1.5 * guess, length=_NEWTON_STEPS)[0]
        return jnp.where(steps == step, own, deviations), ~(jnp.abs(miss(own)) < 1e-6)

    deviations, missed = lax.scan(fit, jnp.zeros_like(times), steps)
    return model._replace(roots=deviations[:, None] * model.roots), missed
