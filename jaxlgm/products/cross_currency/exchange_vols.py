"""The exchange rate's vol in each step, from options at the money."""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import ndtri
from jaxtyping import Bool, Float

from jaxlgm.models.lmm.dynamics.evolution import Step
from jaxlgm.models.lmm.dynamics.structure import Scalar
from jaxlgm.numerics.normal import cdf
from jaxlgm.products.cross_currency.joint_model import CrossModel

PerStep = Float[Array, "steps"]

# An option's variance is nearly a parabola in the last step's deviation, and Newton's method seeks its larger root.
# These settings are judgements. The first three are multiples of the deviation that the quoted vol has in that step.
_START = 1.5  # above the root as a rule, from where the steps fall to it steadily
_LEAST_SHARE = 0.1  # the exchange rate keeps this much, even if the rates alone give more than the quoted vol
_LEAST_SLOPE = 0.1  # of the variance in the deviation. It is 2 with rates that do not move, and 0 at the vertex
_NEWTON_STEPS = 8  # a fixed number can be differentiated in reverse
_TOLERANCE = 1e-6  # the share of an option's variance from which it counts as missed


def calibrate_exchange(model: CrossModel, times: PerStep, vols: PerStep) -> tuple[CrossModel, Bool[Array, "steps"]]:
    """Returns the model with its exchange rate fitted to an option at the end of each step, and which were missed.

    The options are matched in order, each by the exchange rate's deviation in its last step.

    Args:
        model: A model whose roots for the exchange rate have length one.
        times: The ends of the steps, in years.
        vols: Black's vols at the money, for those expiries.
    """
    steps = jnp.arange(len(times))
    durations = jnp.diff(times, prepend=0)

    def fit_step(deviations: PerStep, step: Step) -> tuple[PerStep, Bool[Array, ""]]:
        forward = model.forward(step)
        # At the money, Black's price is 2 · forward · (N(deviation / 2) − ½). The shifted rate must give the same.
        unshifted_share = forward / (forward + model.shift)
        half_price = cdf(vols[step] * jnp.sqrt(times[step]) / 2) - 0.5
        target_variance = (2 * ndtri(0.5 + unshifted_share * half_price)) ** 2
        quoted_deviation = unshifted_share * vols[step] * jnp.sqrt(durations[step])

        def relative_miss(deviation: Scalar) -> Scalar:
            roots = jnp.where(steps == step, deviation, deviations)[:, None] * model.roots
            return model._replace(roots=roots).option_variance(step, forward) / target_variance - 1

        def improve(deviation: Scalar, _: None) -> tuple[Scalar, None]:
            miss, slope = jax.jvp(relative_miss, (deviation,), (jnp.ones_like(deviation),))
            safe_slope = jnp.maximum(slope, _LEAST_SLOPE * quoted_deviation / target_variance)
            return jnp.maximum(deviation - miss / safe_slope, _LEAST_SHARE * quoted_deviation), None

        deviation, _ = lax.scan(improve, _START * quoted_deviation, length=_NEWTON_STEPS)
        is_matched = jnp.abs(relative_miss(deviation)) < _TOLERANCE  # which NaN is not
        return jnp.where(steps == step, deviation, deviations), ~is_matched

    deviations, is_missed = lax.scan(fit_step, jnp.zeros_like(times), steps)
    return model._replace(roots=deviations[:, None] * model.roots), is_missed
