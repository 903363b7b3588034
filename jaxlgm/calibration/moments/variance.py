"""The ζ that gives each swaption its market price, from the moments of its two legs."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool

from jaxlgm.calibration.instruments import Quotes
from jaxlgm.legs.moments import LegMoments
from jaxlgm.numerics import series
from jaxlgm.numerics.lists import Slots, pick
from jaxlgm.numerics.normal import cdf, pdf
from jaxlgm.numerics.roots import iterate_each, tiny
from jaxlgm.numerics.series import FURTHEST, Series, Values


class ImpliedVariance(NamedTuple):
    deviation: Values  # √ζ on each swaption's expiry
    time_value: Values  # that the model gives, per unit of annuity
    is_held: Bool[Array, "n"]  # √ζ is that of an earlier swaption, since its own would be lower
    converged: Bool[Array, "n"]


def implied_variance(slots: Slots, legs: LegMoments, quotes: Quotes) -> ImpliedVariance:
    """Returns the √ζ that reprices each swaption, or the largest before it in its deal if that is more.

    The moments are in the model's clock. Each swaption is solved alone, by Newton steps on √ζ and on its break-even
    state together; the price is stationary in that state.
    """
    out_of_the_money = jnp.where(quotes.strike > quotes.forward, -1, 1)
    moments = lax.optimization_barrier(out_of_the_money / quotes.annuity * legs.receiver(quotes.strike))
    annuity_exposure = legs.fixed[1] / legs.fixed[0]
    swaptions = _Swaptions.of(*lax.stop_gradient((moments, annuity_exposure, quotes.time_value)))

    def solve(state: _State, is_free: Array) -> tuple[_State, tuple[_State, Array, Array]]:
        solved, converged = iterate_each(partial(swaptions.step, is_free), state)
        setter = slots.largest_so_far(solved.deviation)
        return swaptions.rescaled(solved, pick(solved.deviation, setter)), (solved, converged, setter)

    # The second round holds each √ζ at its running maximum, and finds the break-even states and prices there.
    start = swaptions.start(lax.stop_gradient(quotes.deviation))
    final, rounds = lax.scan(solve, start, jnp.array([True, False]))
    solved, converged, setters = rounds
    is_held = final.deviation > solved.deviation[0]
    is_solved = converged[0] & ~is_held
    own = _known_deviation(moments, quotes.time_value, final, swaptions.side, is_solved)
    return ImpliedVariance(pick(own, setters[0]), solved.price[1], is_held, converged[0] & converged[1])


class _State(NamedTuple):
    root: Values  # the break-even state, in deviations
    deviation: Values  # √ζ
    price: Values  # before the last step


class _Swaptions(NamedTuple):
    """Swaptions that are out of the money. In units of its annuity a swap is nearly linear in the state."""

    moments: Series
    annuity_exposure: Values  # times √ζ, it is the mean of the state under the annuity's measure
    target: Values
    duration: Values

    @classmethod
    def of(cls, moments: Series, annuity_exposure: Values, target: Values) -> "_Swaptions":
        return cls(moments, annuity_exposure, target, moments[1] - annuity_exposure * moments[0])

    @property
    def side(self) -> Values:
        """+1 if the swaption is exercised above its break-even state, and −1 if below."""
        return jnp.sign(self.duration)

    def start(self, rate_deviation: Values) -> _State:
        """Returns the solution of Bachelier's model, in which the swap rate has a given deviation."""
        deviation = rate_deviation / (jnp.abs(self.duration) + tiny(self.duration))
        root = self.annuity_exposure * deviation - self.side * self.moments[0] / rate_deviation
        return _State(jnp.clip(root, -FURTHEST, FURTHEST), deviation, self.target)

    def rescaled(self, state: _State, deviation: Values) -> _State:
        """Returns the state at another √ζ, with about the same break-even rate."""
        distance = (state.root - self.annuity_exposure * state.deviation) * (state.deviation / deviation)
        return _State(
            jnp.clip(self.annuity_exposure * deviation + distance, -FURTHEST, FURTHEST), deviation, state.price
        )

    def step(self, is_free: Array, state: _State) -> tuple[_State, Values]:
        """Returns the state after a Newton step, and the step's size. √ζ stays as it is unless it `is_free`."""
        root, deviation, _ = state
        side, floor = self.side, tiny(root)
        at_root = (root * deviation, deviation**2)
        value, slope, tail = lax.optimization_barrier((
            series.clenshaw(self.moments, *at_root),
            series.clenshaw_slope(self.moments, *at_root),
            series.clenshaw(self.moments[1:], *at_root),
        ))  # fmt: skip
        slope = deviation * (slope - self.annuity_exposure * value)
        price = jnp.maximum(self.moments[0] * cdf(-side * root) + side * pdf(root) * deviation * tail, floor)
        vega = jnp.maximum(side * slope, floor) * pdf(root) + floor  # in the logarithm of √ζ
        miss = 2 * (self.target - price) / (self.target + price)  # nearly that of the logarithm, and quicker
        ratio = jnp.where(is_free, jnp.clip(1 + miss * price / vega, 0.5, 2), 1)
        corrected = _State(root + series.toward_root(value, slope, side), deviation, price)
        moved = self.rescaled(corrected, deviation * ratio)
        return moved, jnp.maximum(jnp.abs(ratio - 1), jnp.abs(moved.root - root))


@jax.custom_jvp
def _known_deviation(moments: Series, target: Values, state: _State, side: Values, is_solved: Array) -> Values:
    """Returns the √ζ of a solved state, with the derivatives that keep its swaption at its `target` price."""
    return state.deviation


@_known_deviation.defjvp
def _(primals: tuple, tangents: tuple) -> tuple[Values, Values]:
    moments, _, state, side, is_solved = primals
    deviation = _known_deviation(*primals)
    powers = series.powers(deviation)
    by_moments = series.option_slopes(moments * powers, state.root, side) * powers
    vega = (by_moments * moments * jnp.arange(series.TERMS, dtype=moments.dtype)[:, None]).sum(0) / deviation
    scale = jnp.where(is_solved, 1 / jnp.where(is_solved, vega, 1), 0)
    return deviation, scale * (tangents[1] - (by_moments * tangents[0]).sum(0))
