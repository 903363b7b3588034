"""A market model for one deal's tenor structure, from a market's curves and vols."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxlgm._types import AnyArray
from jaxlgm.calibration.instruments import Instruments, standard
from jaxlgm.calibration.lmm.methods import (
    LEAST_LEVEL,
    Fitter,
    Method,
    bare_options,
    normal_deviations,
    shifted_variances,
)
from jaxlgm.calibration.swaptions import Pillars, Swaptions
from jaxlgm.cashflows.legs import Dates
from jaxlgm.market.curves import Curve
from jaxlgm.market.market import IndexMarket
from jaxlgm.market.vols import VolCube
from jaxlgm.models.lmm.structure import Rates, Roots
from jaxlgm.numerics.black import normal_deviation
from jaxlgm.products.payoffs import Tenors

LARGEST_SHIFT = 0.5  # which is as good as normal
_ITERATIONS = 6
_LARGEST_CORRECTION = 1.3  # of a caplet's variance, which stops the iteration chasing one that is out of reach


class Fit(NamedTuple):
    """The co-terminal swaptions, then the caplets, in the calibration's own approximation."""

    pillars: Pillars
    forward: Float[AnyArray, "2 rates"]
    strike: Float[AnyArray, "2 rates"]
    market_vol: Float[AnyArray, "2 rates"]
    model_vol: Float[AnyArray, "2 rates"]
    used: Float[AnyArray, "2 rates"]
    shift: Float[AnyArray, ""]

    @property
    def misses_bp(self) -> Float[AnyArray, "2"]:
        """The worst among the swaptions, and among the caplets."""
        return (1e4 * abs(self.model_vol - self.market_vol) * self.used).max(-1)


def model_dates(tenors: Tenors) -> Float[Array, "dates"]:
    return jnp.append(tenors.start, tenors.end[-1])


def on_dates(curve: Curve, rates: Rates, dates: Float[Array, "dates"], times: Array, values: Array) -> Array:
    """Rows of flows, a row per step, as amounts of the bonds on the `dates` from that step's on."""
    discounts = curve.discount(times)
    stubs = rates.stubs(dates, times, discounts / curve.discount(dates[0]), jnp.arange(len(times))[:, None])
    return ((values / discounts)[..., None] * stubs).sum(-2)


def calibrate(
    method: Method, market: IndexMarket, tenors: Tenors, swaptions: Swaptions, shifts: Array, correlations: Roots
) -> tuple[Rates, Roots, Fit]:
    """The rates are the discount curve's. `shifts` set the strikes, as for LGM, and `swaptions` has one for each rate.

    Each method aims at swaps on the model's own dates. Its targets are scaled until the market's instruments, with
    their own frequency and basis, are matched (Ametrano and Joshi, sections 10 and 11).
    """
    curve, cube, steps = market.curves.discounting, market.vols["swaption"], jnp.arange(len(tenors.fixing))
    shifts = jnp.take(
        shifts, jnp.take(tenors.call, jnp.arange(len(swaptions.pillars.expiry)), mode="clip"), mode="clip"
    )
    swaps = _first(standard(market.curves, cube, swaptions, shifts), len(steps))
    caplet_cube, offsets = (
        market.cube("caplet") if "caplet" in market.vols else cube,
        swaps.quotes.strike - swaps.quotes.forward,
    )
    projected = (market.curves.projection.growth(tenors.start, tenors.end) - 1) / tenors.accrual
    caplets = bare_options(caplet_cube, Pillars(tenors.fixing, 0 * tenors.fixing), projected, offsets)
    forwards = (curve.growth(tenors.start, tenors.end) - 1) / tenors.accrual
    levels = jnp.stack([swaps.quotes.forward, forwards])
    strikes = levels + jnp.stack([offsets, caplets.quotes.strike - projected])
    shift = _shift(cube, swaps, jnp.minimum(levels, strikes).min()) if method.shift is None else jnp.array(method.shift)
    shift = jnp.where(jnp.minimum(levels, strikes).min() + shift > 0, shift, jnp.nan)  # no model has such rates
    rates, dates = Rates(forwards, tenors.accrual, shift), model_dates(tenors)

    annuity, floating = (
        on_dates(curve, rates, dates, swaps.legs.dates.map(lambda t: t), leg) for leg in swaps.legs[1:]
    )
    market_normal = jnp.stack([normal_deviations(swaps), normal_deviations(caplets)])

    def normal(roots: Roots) -> Float[Array, "2 rates"]:
        found = jnp.stack([rates.swap_variances(annuity, floating, roots, method.drifts), (roots**2).sum((0, 2))])
        return normal_deviation(levels + shift, strikes + shift, jnp.sqrt(found))

    first = shifted_variances(market_normal, levels + shift, strikes - levels)
    fit = Fitter(cube, caplet_cube, rates, tenors, correlations, swaps).by(method)

    def correct(scales: Array, _: None) -> tuple[Array, Roots]:
        roots = fit(*(first * scales))
        scales *= jnp.where(used > 0, market_normal / normal(roots), 1) ** 2
        return scales.at[1].set(jnp.clip(scales[1], 1 / _LARGEST_CORRECTION, _LARGEST_CORRECTION)), roots

    is_analytic = method.name == "coterminal"
    used = jnp.stack([tenors.is_call | (not is_analytic), (steps < steps[-1]) & (not is_analytic)]).astype(first.dtype)
    roots = lax.scan(correct, jnp.ones_like(first), length=_ITERATIONS)[1][-1]
    pillars = Pillars(jnp.stack([tenors.fixing] * 2), jnp.stack([swaps.pillars.tenor, tenors.end - tenors.start]))
    quoted_terms = (jnp.stack(each) for each in zip(swaps.quotes[:2], caplets.quotes[:2], strict=True))
    vols = (each / jnp.sqrt(tenors.fixing) for each in (market_normal, normal(roots)))
    return rates, roots, Fit(pillars, *quoted_terms, *vols, used, shift)  # type: ignore[call-arg]


def _first(instruments: Instruments, count: int) -> Instruments:
    later = instruments.legs.dates.later
    kept = jax.tree.map(lambda rows: rows[:count], instruments)
    return kept._replace(legs=kept.legs._replace(dates=Dates(kept.legs.dates.start, later)))


def _shift(cube: VolCube, swaps: Instruments, lowest: Array) -> Float[Array, ""]:
    """The one whose skew, a normal vol in proportion to √(strike + shift), is the swaptions' on average."""
    forwards, width = swaps.quotes.forward, swaps.quotes.deviation / 4
    below, above = (bare_options(cube, swaps.pillars, forwards, side * width).quotes for side in (-1, 1))
    slope = 2 * (jnp.log(above.deviation / below.deviation) / (above.strike - below.strike)).mean()
    shift = 1 / jnp.maximum(slope, 1 / (LARGEST_SHIFT + forwards.mean())) - forwards.mean()
    return jnp.maximum(shift, jnp.maximum(LEAST_LEVEL - lowest, 0))
