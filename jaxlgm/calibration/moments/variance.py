"""The ζ that gives each swaption its market price, from the moments of its two legs.

With s = √ζ and moments Mₙ in the model's clock, a swap is worth P(z) = Σ Mₙ sⁿ Heₙ(z) when the state is z deviations.
Its break-even state y is the root of P, and the swaption is worth M₀ N(∓y) ± φ(y) Σₙ₌₁ Mₙ sⁿ Heₙ₋₁(y), with the upper
signs if it is exercised above y.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Int

from jaxlgm.calibration.instruments import Quotes, out_of_the_money_sign
from jaxlgm.legs.moments import LegMoments
from jaxlgm.numerics import series
from jaxlgm.numerics.lists import Slots, pick
from jaxlgm.numerics.normal import cdf, pdf
from jaxlgm.numerics.roots import iterate_each, tiny
from jaxlgm.numerics.series import FURTHEST, Series, Values

Flags = Bool[Array, "n"]

# The solver runs twice, as a loop so that it is compiled once. The first round frees each √ζ. The second holds each at
# its running maximum, and finds the break-even states and the prices there.
_FREE_ROUND = 0
_HELD_ROUND = 1

# One step at most halves or doubles √ζ. It is a judgement: far from the money the price is so curved that a full step
# can overshoot, while a tighter limit would take more steps.
_LARGEST_RATIO = 2


class ImpliedVariance(NamedTuple):
    """The model that a page's swaptions imply, and how it prices them."""

    deviation: Values  # √ζ on each swaption's expiry
    time_value: Values  # that the model gives, per unit of annuity
    is_held: Flags  # √ζ is that of an earlier swaption, since its own would be lower
    converged: Flags


class _State(NamedTuple):
    """Where the solver is for each swaption."""

    root: Values  # the break-even state, in deviations
    deviation: Values  # √ζ
    price: Values  # before the last step


class _Round(NamedTuple):
    """What one round of the solver finds."""

    solved: _State
    converged: Flags
    setter: Int[Array, "n"]  # the slot of the swaption with the largest √ζ so far in each one's deal


def implied_variance(slots: Slots, legs: LegMoments, quotes: Quotes) -> ImpliedVariance:
    """Returns the √ζ that reprices each swaption, or the largest before it in its deal if that is more.

    The moments are in the model's clock. Each swaption is solved alone, by Newton steps on √ζ and on its break-even
    state together; the price is stationary in that state. The steps are never differentiated: the derivatives of √ζ
    come from the equation that it solves.
    """
    scale = out_of_the_money_sign(quotes) / quotes.annuity
    moments = lax.optimization_barrier(scale * legs.receiver(quotes.strike))
    annuity_exposure = legs.fixed[1] / legs.fixed[0]
    swaptions = _Swaptions.of(*lax.stop_gradient((moments, annuity_exposure, quotes.time_value)))

    def solve(state: _State, is_free: Bool[Array, ""]) -> tuple[_State, _Round]:
        """Runs one round. The state that it passes on has each √ζ raised to its running maximum."""
        solved, converged = iterate_each(partial(swaptions.step, is_free), state)
        setter = slots.largest_so_far(solved.deviation)
        return swaptions.rescaled(solved, pick(solved.deviation, setter)), _Round(solved, converged, setter)

    start = swaptions.start(lax.stop_gradient(quotes.deviation))
    is_free_by_round = jnp.array([True, False])
    final, rounds = lax.scan(solve, start, is_free_by_round)

    is_held = final.deviation > rounds.solved.deviation[_FREE_ROUND]
    is_solved = rounds.converged[_FREE_ROUND] & ~is_held
    deviation = _known_deviation(moments, quotes.time_value, final, swaptions.side, is_solved)
    deviation = pick(deviation, rounds.setter[_FREE_ROUND])  # a held √ζ takes the derivatives of its setter
    terms = moments * series.powers(deviation)
    return ImpliedVariance(
        deviation=deviation,
        time_value=_known_price(terms, final.root, swaptions.side, rounds.solved.price[_HELD_ROUND]),
        is_held=is_held,
        converged=rounds.converged[_FREE_ROUND] & rounds.converged[_HELD_ROUND],
    )


class _Swaptions(NamedTuple):
    """Swaptions that are out of the money, per unit of today's annuity.

    In units of its annuity in each state, a swap is nearly linear in the state: it is worth about
    M₀ + duration · √ζ · (z − annuity_exposure · √ζ). That gives the solver its start, and keeps its steps good.
    """

    moments: Series
    annuity_exposure: Values  # times √ζ, it is the mean of the state under the annuity's measure
    target: Values  # the market's time value
    duration: Values

    @classmethod
    def of(cls, moments: Series, annuity_exposure: Values, target: Values) -> "_Swaptions":
        return cls(moments, annuity_exposure, target, duration=moments[1] - annuity_exposure * moments[0])

    @property
    def side(self) -> Values:
        """+1 if the swaption is exercised above its break-even state, and −1 if below."""
        return jnp.sign(self.duration)

    def start(self, rate_deviation: Values) -> _State:
        """Returns the solution of Bachelier's model, in which the swap rate has a given deviation."""
        deviation = rate_deviation / (jnp.abs(self.duration) + tiny(self.duration))
        root = self.annuity_exposure * deviation - self.side * self.moments[0] / rate_deviation
        return _State(jnp.clip(root, -FURTHEST, FURTHEST), deviation, price=self.target)

    def rescaled(self, state: _State, deviation: Values) -> _State:
        """Returns the state at another √ζ, with about the same break-even rate."""
        from_mean = (state.root - self.annuity_exposure * state.deviation) * (state.deviation / deviation)
        root = jnp.clip(self.annuity_exposure * deviation + from_mean, -FURTHEST, FURTHEST)
        return _State(root, deviation, state.price)

    def step(self, is_free: Bool[Array, ""], state: _State) -> tuple[_State, Values]:
        """Returns the state after a Newton step, and the step's size. √ζ stays as it is unless it `is_free`."""
        root, deviation = state.root, state.deviation
        side = self.side
        floor = tiny(root)

        # The swap's value and slope at the root, and the sum in the swaption's price, which lacks one factor of √ζ.
        x = root * deviation
        zeta = deviation**2
        value = series.clenshaw(self.moments, x, zeta)
        slope_in_x = series.clenshaw_slope(self.moments, x, zeta)
        tail = series.clenshaw(self.moments[1:], x, zeta)
        value, slope_in_x, tail = lax.optimization_barrier((value, slope_in_x, tail))
        slope = deviation * (slope_in_x - self.annuity_exposure * value)  # in z, with the annuity's growth taken off

        # The step in √ζ is on the logarithm of the price, which is far less curved than the price out of the money.
        price = jnp.maximum(self.moments[0] * cdf(-side * root) + side * pdf(root) * deviation * tail, floor)
        vega = jnp.maximum(side * slope, floor) * pdf(root) + floor  # in the logarithm of √ζ
        log_miss = 2 * (self.target - price) / (self.target + price)  # nearly log(target / price), and quicker
        wanted_ratio = jnp.clip(1 + log_miss * price / vega, 1 / _LARGEST_RATIO, _LARGEST_RATIO)
        ratio = jnp.where(is_free, wanted_ratio, 1)

        corrected = _State(root + series.toward_root(value, slope, side), deviation, price)
        moved = self.rescaled(corrected, deviation * ratio)
        return moved, jnp.maximum(jnp.abs(ratio - 1), jnp.abs(moved.root - root))


@jax.custom_jvp
def _known_deviation(moments: Series, target: Values, state: _State, side: Values, is_solved: Flags) -> Values:
    """Returns the √ζ of a solved state, with the derivatives that keep its swaption at its `target` price."""
    return state.deviation


@_known_deviation.defjvp
def _known_deviation_jvp(
    primals: tuple[Series, Values, _State, Values, Flags], tangents: tuple[Series, Values, _State, Values, Array]
) -> tuple[Values, Values]:
    """Returns √ζ and its change: that of the target less what the moments add to the price, over the vega.

    The price depends on √ζ only through the terms Mₙ √ζⁿ, so the vega is Σ n Mₙ (∂price / ∂Mₙ) / √ζ. A swaption that is
    not solved gets no change.
    """
    moments, _target, state, side, is_solved = primals
    moments_change, target_change = tangents[:2]
    deviation = _known_deviation(*primals)
    powers = series.powers(deviation)
    by_moments = series.option_slopes(moments * powers, state.root, side) * powers
    by_log_moments = by_moments * moments
    orders = jnp.arange(series.TERMS, dtype=moments.dtype)[:, None]
    vega = (by_log_moments * orders).sum(0) / deviation
    per_vega = jnp.where(is_solved, 1 / jnp.where(is_solved, vega, 1), 0)
    return deviation, per_vega * (target_change - (by_moments * moments_change).sum(0))


@jax.custom_jvp
def _known_price(terms: Series, root: Values, side: Values, price: Values) -> Values:
    """Returns the `price` that the solver found for each swaption, with its derivatives in the terms Mₙ √ζⁿ."""
    return price


@_known_price.defjvp
def _known_price_jvp(
    primals: tuple[Series, Values, Values, Values], tangents: tuple[Series, Values, Values, Values]
) -> tuple[Values, Values]:
    terms, root, side, _ = primals
    return _known_price(*primals), (series.option_slopes(terms, root, side) * tangents[0]).sum(0)
