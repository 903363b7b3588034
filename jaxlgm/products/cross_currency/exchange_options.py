"""Kawai and Jäckel's expansion for the implied variance of an option on the exchange rate.

It is equations 168 to 192 of Jäckel, "The Practicalities of Libor Market Models", and the symbols and the numbers in
brackets are his. Each of his sums over the domestic rates, less the same over the foreign ones, is one sum here: the
foreign rates follow the domestic ones along one axis, with negative weights.

Equations 186 and 192 are corrected. As printed, the first has a wrong sign, and the second lacks a square and two
factors of two.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxlgm.models.lmm.dynamics.evolution import MarketModel, Step
from jaxlgm.models.lmm.dynamics.structure import Scalar

BothRates = Float[Array, "both_rates"]  # the domestic rates, then the foreign ones


class RateExposure(NamedTuple):
    """How the log forward exchange rate depends on the shifted log rates (171, 172), and how they all move (180-182).

    The covariances are those of shifted logarithms, up to the option's expiry.
    """

    sign: BothRates  # 1 for a domestic rate, and −1 for a foreign one
    w: BothRates  # its slope in each rate; zero for those whose periods end after the expiry
    y: BothRates  # its second derivative in each
    c_ff: Float[Array, "both_rates both_rates"]  # the covariances between the rates
    c_qf: BothRates  # those of the exchange rate with each
    c_qq: Scalar  # the exchange rate's variance

    @classmethod
    def of(
        cls, domestic: MarketModel, foreign: MarketModel, exchange_roots: Float[Array, "steps factors"], expiry: Step
    ) -> "RateExposure":
        """Returns the exposure of an option that expires at the end of the step `expiry`."""
        count = len(exchange_roots)
        steps = jnp.arange(count)
        sign = jnp.repeat(jnp.array([1.0, -1.0]), count)
        forwards = jnp.concatenate([domestic.rates.forwards, foreign.rates.forwards])
        accruals = jnp.concatenate([domestic.rates.accruals, foreign.rates.accruals])
        shifts = jnp.concatenate([jnp.broadcast_to(model.rates.shift, count) for model in (domestic, foreign)])
        growths = 1 + forwards * accruals
        w = sign * jnp.tile(steps < expiry, 2) * (forwards + shifts) * accruals / growths
        y = w * (1 - shifts * accruals) / growths

        is_taken = (steps <= expiry)[:, None]
        rate_roots = jnp.concatenate([domestic.roots, foreign.roots], 1) * is_taken[..., None]
        exchange_roots = exchange_roots * is_taken
        return cls(
            sign=sign,
            w=w,
            y=y,
            c_ff=jnp.einsum("sjf,skf->jk", rate_roots, rate_roots),
            c_qf=jnp.einsum("sjf,sf->j", rate_roots, exchange_roots),
            c_qq=(exchange_roots**2).sum(),
        )


def implied_variance(exposure: RateExposure, spot: Scalar, forward: Scalar, shift: Scalar, strike: Scalar) -> Scalar:
    """Returns the total variance of the shifted log exchange rate that gives an option's price in Black's formula."""
    sign, w, y, c_ff, c_qf, c_qq = exposure
    is_domestic = sign > 0
    period = jnp.tile(jnp.arange(len(sign) // 2), 2)
    is_no_later = (period <= period[:, None]) & (sign == sign[:, None])  # than each row's rate, in its own currency

    # γ is the mean slope of the log exchange rate in its shifted logarithm. With no shift it is one.
    gamma = 1 + shift / 2 * (1 / forward + 1 / spot)  # (170)
    skew = gamma * (gamma - 1)

    # With frozen weights, v1 is the variance of the log forward exchange rate. v2 and v4 are its covariances with each
    # rate and with the exchange rate, and v3 and v5 are the drifts of those in the measure of the expiry's bond.
    v2 = gamma * c_qf + c_ff @ w  # (174, 175)
    v4 = gamma * c_qq + w @ c_qf  # (178)
    v5 = -(w * is_domestic) @ c_qf  # (179)
    v1 = gamma * v4 + w @ v2  # (173)
    v3 = (c_ff * is_no_later) @ (sign * w) - c_ff @ (w * is_domestic) - gamma * c_qf * ~is_domestic  # (176, 177)

    curvature = y @ v2**2
    scale = forward**2 * v1**2
    c1 = (v1**2 - skew * v4**2 + curvature) / (2 * forward * v1**2)  # (183)
    c4 = (y @ (v2 * v3) - skew * v4 * v5) / (2 * scale)  # (186)
    g1 = 1 / (6 * forward**2)  # (187)
    g2 = (skew * v4 * (gamma * c_qq - v4) + curvature) / (2 * scale)  # (188)
    g3_sum = skew * v4**2 * ((2 * gamma - 1) * v4 - 3 * v1) + y @ (v2**2 * (3 * v1 + v2))
    g3 = g3_sum / (6 * scale * v1)  # (189)
    d1_sum = (
        v1**3
        + skew**2 * v4**2 * c_qq
        + 2 * v1 * (curvature - skew * v4**2)
        - 2 * skew * v4 * (y * v2) @ c_qf
        + (y * v2) @ c_ff @ (y * v2)
    )
    d1 = d1_sum / (scale * v1)  # (190, 191)
    d2_sum = v1**2 + skew**2 * c_qq**2 + 2 * (curvature - skew * v4**2) - 2 * skew * y @ c_qf**2 + y @ c_ff**2 @ y
    d2 = d2_sum / (2 * scale)  # (192)
    c2 = -5 * c1**2 + 2 * g1 + 2 * g3 + d1  # (184)
    c3 = 3 * c1**2 - 2 * g1 + 2 * g2 - 2 * g3 - d1 + d2  # (185)

    shifted = forward + shift  # (165)
    g0 = forward - strike  # (169)
    smile = (1 / shifted - 2 * c1) * g0 + (c2 + 11 / (12 * shifted**2) - 2 * c1 / shifted) * g0**2
    at_the_money = (c3 + 1 / (12 * shifted**2) + 2 * c4) * forward**2 * v1
    return (forward / shifted) ** 2 * v1 * (1 + smile + at_the_money)  # (168)
