"""Two LIBOR market models on the same dates, and a displaced lognormal exchange rate (Jäckel, sections XIII and XIV).

The exchange rate is the domestic value of one foreign unit, and the numeraire is the domestic rolled account.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int

from jaxlgm.models.lmm.dynamics.evolution import MarketModel, PerPath, Share, State

Scalar = Float[Array, ""]

_LOWEST_RATE = 0.01  # of spot: the quanto drift divides by the exchange rate, which a shift can take to zero


class CrossState(NamedTuple):
    domestic: State
    foreign: State
    exchange: PerPath  # for delivery on this step's date


class CrossModel(NamedTuple):
    """All three sets of roots are on the same factors."""

    domestic: MarketModel
    foreign: MarketModel
    spot: Scalar
    shift: Scalar
    roots: Float[Array, "steps factors"]  # of the shifted exchange rate's logarithm

    @property
    def shape(self) -> tuple[int, int]:
        return self.domestic.shape

    def start(self, paths: int) -> CrossState:
        return CrossState(self.domestic.start(paths), self.foreign.start(paths), jnp.full(paths, self.spot))

    def step(
        self, state: CrossState, step: Int[Array, ""], normals: Float[Array, "factors paths"], share: Share = 1.0
    ) -> CrossState:
        """The exchange rate's drift is known as the step begins. It is applied in two halves, around the diffusion."""
        carry = self.domestic.rolled(state.domestic, step) / self.foreign.rolled(state.foreign, step)
        half = jnp.where(step > 0, carry, self.foreign.first_bond / self.domestic.first_bond) ** (share / 2)
        own = share**0.5 * self.roots[step]
        root = self.foreign.root(step, share)
        before = state.exchange * half + self.shift
        after = before * jnp.exp(jnp.matmul(own, normals, precision="highest") - (own**2).sum() / 2)
        leverage = sum(each / jnp.maximum(each - self.shift, _LOWEST_RATE * self.spot) for each in (before, after)) / 2
        move = jnp.matmul(root, normals, precision="highest") - (root**2).sum(-1, keepdims=True) / 2
        foreign = self.foreign.moved(state.foreign, step, root, move - (root * own).sum(-1, keepdims=True) * leverage)
        return CrossState(
            self.domestic.step(state.domestic, step, normals, share), foreign, (after - self.shift) * half
        )

    def forward(self, step: Int[Array, ""]) -> Scalar:
        domestic, foreign = (
            each.first_bond / jnp.where(self._before(step), 1 + each.rates.accruals * each.rates.forwards, 1).prod()
            for each in (self.domestic, self.foreign)
        )
        return self.spot * foreign / domestic

    def option_variance(self, step: Int[Array, ""], strike: Scalar) -> Scalar:
        """Of the shifted log exchange rate, in Black's formula for an option at the end of a step.

        This is Kawai and Jäckel's expansion, equations 168 to 192, with its signs and squares corrected. The foreign
        rates follow the domestic ones along one axis, with negative weights.
        """
        n, forward, taken = len(self.roots), self.forward(step), (jnp.arange(len(self.roots)) <= step)[:, None]
        models, sign = (self.domestic, self.foreign), jnp.repeat(jnp.array([1.0, -1.0]), n)
        f, tau, s = (jnp.concatenate([jnp.broadcast_to(each.rates[i], n) for each in models]) for i in range(3))
        w = sign * jnp.tile(self._before(step), 2) * (f + s) * tau / (1 + f * tau)
        y = w * (1 - s * tau) / (1 + f * tau)
        rates, own = jnp.concatenate([each.roots for each in models], 1) * taken[..., None], self.roots * taken
        c, cq, qq = jnp.einsum("sjf,skf->jk", rates, rates), jnp.einsum("sjf,sf->j", rates, own), (own**2).sum()

        gamma = 1 + self.shift / 2 * (1 / forward + 1 / self.spot)
        skew, is_domestic, order = gamma * (gamma - 1), sign > 0, jnp.tile(jnp.arange(n), 2)
        v2, v4, v5 = gamma * cq + c @ w, gamma * qq + w @ cq, -(w * is_domestic) @ cq
        v1 = gamma * v4 + w @ v2
        earlier = (order <= order[:, None]) & (sign == sign[:, None])
        v3 = (c * earlier) @ (sign * w) - c @ (w * is_domestic) - gamma * cq * ~is_domestic
        curvature, scale = y @ v2**2, forward**2 * v1**2
        c1 = (v1**2 - skew * v4**2 + curvature) / (2 * forward * v1**2)
        c4 = (y @ (v2 * v3) - skew * v4 * v5) / (2 * scale)
        g1, g2 = 1 / (6 * forward**2), (skew * v4 * (gamma * qq - v4) + curvature) / (2 * scale)
        g3 = (skew * v4**2 * ((2 * gamma - 1) * v4 - 3 * v1) + y @ (v2**2 * (3 * v1 + v2))) / (6 * scale * v1)
        d1 = v1**3 + skew**2 * v4**2 * qq + 2 * v1 * (curvature - skew * v4**2) - 2 * skew * v4 * (y * v2) @ cq
        d1 = (d1 + (y * v2) @ c @ (y * v2)) / (scale * v1)
        d2 = v1**2 + skew**2 * qq**2 + 2 * (curvature - skew * v4**2) - 2 * skew * y @ cq**2 + y @ c**2 @ y
        c2, c3 = -5 * c1**2 + 2 * g1 + 2 * g3 + d1, 3 * c1**2 - 2 * g1 + 2 * g2 - 2 * g3 - d1 + d2 / (2 * scale)
        x, gap = forward + self.shift, forward - strike
        smile = (1 / x - 2 * c1) * gap + (c2 + 11 / (12 * x**2) - 2 * c1 / x) * gap**2
        return (forward / x) ** 2 * v1 * (1 + smile + (c3 + 1 / (12 * x**2) + 2 * c4) * forward**2 * v1)

    def _before(self, step: Int[Array, ""]) -> Array:
        return jnp.arange(len(self.roots)) < step


def joined_roots(
    domestic: Float[Array, "steps rates factors"], foreign: Float[Array, "steps rates factors"], correlations: Array
) -> tuple[Array, Array, Float[Array, "steps all_factors"]]:
    """Both sets of roots, and unit ones for the exchange rate, on twice the factors and one more.

    The currencies meet only through their shortest rates (equations 152 to 154). The `correlations` are between those
    two, and of the exchange rate with the domestic and with the foreign one.
    """
    rates, with_domestic, with_foreign = correlations
    steps = jnp.arange(len(domestic))
    own, other = (
        each[steps, steps] / jnp.sqrt((each[steps, steps] ** 2).sum(-1, keepdims=True) + 1e-30)
        for each in (domestic, foreign)
    )
    apart, along = jnp.sqrt(1 - rates**2), (foreign * other[:, None]).sum(-1, keepdims=True)
    second = (with_foreign - rates * with_domestic) / apart
    alone = jnp.sqrt(1 - with_domestic**2 - second**2) * jnp.ones_like(own[:, :1])
    return (
        jnp.concatenate([domestic, 0 * foreign, 0 * along], -1),
        jnp.concatenate([rates * along * own[:, None], foreign + (apart - 1) * along * other[:, None], 0 * along], -1),
        jnp.concatenate([with_domestic * own, second * other, alone], -1),
    )
