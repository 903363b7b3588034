"""Calibrating QGM: ζ to one series of swaptions with H given, and the skew γ to their smile."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

from jaxlgm.calibration.calibrate import Deal, FittedModel, Outcome, Skew, fit_of, given_h, given_model, instruments_of
from jaxlgm.calibration.instruments import Instruments, quoted
from jaxlgm.calibration.solve_zeta import matches
from jaxlgm.calibration.strategy import Dynamics, Strategy
from jaxlgm.gaussian.term_structures import Points, TermStructure
from jaxlgm.legs.flows import Flows
from jaxlgm.market.curves import Curve
from jaxlgm.market.market_data import IndexMarket
from jaxlgm.market.vols import VolCube
from jaxlgm.models.qgm import quadratic
from jaxlgm.numerics.roots import implicit, iterate, tiny

PerDate = Float[Array, "dates"]

SKEWS = (-1.0, 2.0)
LEAST_FORWARD = 0.01
_PIECES = 64


def calibrate_quadratic(
    strategy: Strategy, market: IndexMarket, deal: Deal, flows: Flows, shifts: PerDate
) -> FittedModel:
    H, gamma = given_h(deal.parameters, flows), deal.parameters.skew
    integral, floored = _integral(market.curves.discounting, H, flows.dates.end)
    skew = Skew(gamma, integral, floored, jnp.array(True))
    if not strategy.series:  # a given ζ goes with C(0) = 0
        model = given_model(strategy, deal, flows)
        return model._replace(zeta=model.zeta / (1 + skew.at(jnp.zeros(())) * model.zeta), skew=skew)
    (instruments,) = instruments_of(strategy, market, deal, flows, shifts)
    if strategy.dynamics is Dynamics.QGM_FITTED:
        skew = _fitted_skew(market.cube(strategy.series[0].vols), instruments, H, skew)

    rows, quotes = _Rows.of(instruments, H, skew), instruments.quotes
    solved = _solve(lax.stop_gradient(rows))
    converged = jnp.abs(rows.misses(solved)) < 1e-7
    own = rows.zeta(implicit(rows.misses, solved, converged))
    dates = jnp.arange(len(own))
    setter = jnp.argmax(jnp.where(dates <= dates[:, None], own, 0), -1)
    zeta = own[setter]
    fitted = quadratic.european(rows.values, rows.H, rows.C, zeta)
    held = (setter != dates) & ~matches(fitted, quotes.time_value, quotes.deviation)
    outcome = Outcome(instruments, fitted, held, jnp.zeros_like(held), converged & quadratic.is_feasible(rows.C, zeta))
    variance = Points(instruments.pillars.expiry, zeta)
    on_calls = zeta if deal.instruments[0].roles is None else variance.at(deal.option.calls.expiry)
    return FittedModel(H, variance, on_calls, fit_of([outcome]), skew)


def _integral(curve: Curve, H: TermStructure, end: Float[Array, ""]) -> tuple[Points, Bool[Array, ""]]:
    """C for γ = 1, which is ∫ H′² / f₀; and whether a forward f₀ had to be raised."""
    times = end * jnp.linspace(0, 1, _PIECES + 1)
    growth, least = -jnp.diff(curve.log_discount(times)), LEAST_FORWARD * end / _PIECES
    return Points(times[1:], jnp.cumsum(jnp.diff(H.at(times)) ** 2 / jnp.maximum(growth, least))), (
        growth < least
    ).any()


class _Rows(NamedTuple):
    """Swaptions out of the money. The unknown of each is the logarithm of ζ / (1 − C ζ), which has no upper limit."""

    values: Float[Array, "*strikes dates flows"]
    H: Float[Array, "dates flows"]
    C: Float[Array, "dates flows"]
    target: Float[Array, "*strikes dates"]
    guess: PerDate

    @classmethod
    def of(cls, instruments: Instruments, H: TermStructure, skew: Skew) -> "_Rows":
        dates, values = instruments.legs.dates, instruments.values
        exposures = dates.map(H.at)
        duration = (values * (exposures - exposures[:, :1])).sum(-1)
        guess = lax.stop_gradient(jnp.log((instruments.quotes.deviation / duration) ** 2))
        return cls(values, exposures, skew.of(dates), instruments.quotes.time_value, guess)

    def zeta(self, unknown: PerDate) -> PerDate:
        return 1 / (jnp.exp(-unknown) + self.C.max(-1))

    def prices(self, unknown: PerDate) -> Float[Array, "*strikes dates"]:
        H, C = jnp.broadcast_arrays(self.H, self.C, self.values)[:2]
        return quadratic.european(self.values, H, C, jnp.broadcast_to(self.zeta(unknown), self.target.shape))

    def misses(self, unknown: PerDate) -> PerDate:
        return jnp.log((self.prices(unknown) + tiny(unknown)) / self.target)


def _solve(rows: _Rows) -> PerDate:
    def step(unknown: Array) -> tuple[Array, Array]:
        miss, slope = jax.jvp(rows.misses, (unknown,), (jnp.ones_like(unknown),))
        moved = jnp.clip(unknown - jnp.clip(miss / jnp.maximum(slope, 0.05), -1, 1), rows.guess - 6, rows.guess + 6)
        return moved, moved - unknown

    return iterate(step, rows.guess)


def _fitted_skew(cube: VolCube, instruments: Instruments, H: TermStructure, skew: Skew) -> Skew:
    """The γ at which a model fitted at the money has the market's mean risk reversal, one deviation wide."""
    pillars, legs, _, used = instruments
    middle = quoted(cube, pillars, legs, legs.forward, used)
    width = middle.quotes.deviation
    if cube.shift is not None:
        width = width / (1 + width / (legs.forward + cube.shift))  # so that the lower strike can be quoted
    wings = [quoted(cube, pillars, legs, legs.forward + side * width, used) for side in (-1, 1)]
    values, target = (
        jnp.stack(each) for each in zip(*((e.values, e.quotes.time_value) for e in [middle, *wings]), strict=True)
    )
    rows = _Rows.of(middle, H, skew)._replace(values=values, target=target)
    weights = (
        used / (0.24 * width**2 * used / jnp.maximum(legs.forward, LEAST_FORWARD)).sum()
    )  # about γ per unit of price

    def wanted(x: Array) -> tuple[PerDate, Array]:
        prices = rows._replace(C=skew._replace(gamma=x[-1]).of(legs.dates)).prices(x[:-1])
        _, below, above = prices - target
        return jnp.log(prices[0] / target[0]), x[-1] - (weights * (above - below)).sum()

    def misses(x: Array) -> Array:
        levels, gamma = wanted(x)
        return jnp.append(levels, x[-1] - jnp.clip(gamma, *SKEWS))

    def newton(residual: Callable[[Array], Array], start: Array) -> tuple[Array, Array]:
        def step(state: tuple[Array, Array]) -> tuple[tuple[Array, Array], Array]:
            miss, linear = jax.linearize(residual, state[0])
            move = _divide(linear, miss)
            return (state[0] - jnp.clip(move, -0.5, 0.5), jnp.abs(move).max()), move

        return iterate(step, (start, start[-1]))

    x, last_move = lax.custom_root(misses, jnp.append(rows.guess, 0), newton, _divide, has_aux=True)
    return skew._replace(gamma=x[-1], settled=last_move < 1e-4)


def _divide(linear: Callable[[Array], Array], y: Array) -> Array:
    """For a matrix that is diagonal but for its last row and column."""
    last = (jnp.arange(len(y)) == len(y) - 1).astype(y.dtype)
    diagonal, column = jax.vmap(linear)(jnp.stack([1 - last, last]))
    scale = (1 - last) / jnp.where(last, 1, diagonal)
    gamma = (y[-1] - linear(y * scale)[-1]) / (column[-1] - linear(column * scale)[-1])
    return (y - gamma * column) * scale + gamma * last
