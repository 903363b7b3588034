"""A market model for one deal's tenor structure, from a market's curves and vols."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

from jaxlgm._types import AnyArray
from jaxlgm.calibration.instruments import Instruments, standard
from jaxlgm.calibration.swaptions import Pillars, Swaptions
from jaxlgm.legs.flows import Dates
from jaxlgm.market.curves import Curve
from jaxlgm.market.market_data import IndexMarket
from jaxlgm.market.vols import VolCube
from jaxlgm.models.lmm.calibration.displacement import Skew
from jaxlgm.models.lmm.calibration.methods import (
    Fitter,
    Method,
    bare_options,
    normal_deviations,
    shifted_variances,
)
from jaxlgm.models.lmm.dynamics.bond_swaptions import BondSwaptions, implied_variances
from jaxlgm.models.lmm.dynamics.evolution import MarketModel
from jaxlgm.models.lmm.dynamics.repricing import Vanillas, VanillaValues
from jaxlgm.models.lmm.dynamics.structure import Rates, Roots, bonds
from jaxlgm.models.lmm.forward_periods import ForwardPeriods
from jaxlgm.numerics.black import bachelier, normal_deviation

Options = Float[Array, "2 rates"]  # the co-terminal swaptions, then the caplets

_ITERATIONS = 6  # enough to match a 25-year swaption two deviations from the money to 0.01 bp of vol
_SKEW_ITERATIONS = 2  # the first few also move the displacement, and the others then settle the vols
_LARGEST_CORRECTION = 1.3  # of a caplet's variance, which stops the iteration chasing one that is out of reach


class MarketModelFit(NamedTuple):
    """The co-terminal swaptions, then the caplets, in the calibration's own approximation."""

    pillars: Pillars
    forward: Float[AnyArray, "2 rates"]
    strike: Float[AnyArray, "2 rates"]
    market_vol: Float[AnyArray, "2 rates"]
    model_vol: Float[AnyArray, "2 rates"]
    used: Bool[AnyArray, "2 rates"]
    shift: Float[AnyArray, ""]
    vanillas: Vanillas  # the same instruments, as claims on paths
    expected: VanillaValues  # what paths should give for them

    @property
    def misses_bp(self) -> Float[AnyArray, "2"]:
        """The worst among the swaptions, and among the caplets."""
        return (1e4 * abs(self.model_vol - self.market_vol) * self.used).max(-1)


def model_dates(tenors: ForwardPeriods) -> Float[Array, "dates"]:
    return jnp.append(tenors.start, tenors.end[-1])


def on_dates(curve: Curve, rates: Rates, dates: Float[Array, "dates"], times: Array, values: Array) -> Array:
    """Rows of flows, a row per step, as amounts of the bonds on the `dates` from that step's on."""
    discounts = curve.discount(times)
    stubs = rates.stubs(dates, times, discounts / curve.discount(dates[0]), jnp.arange(len(times))[:, None])
    return ((values / discounts)[..., None] * stubs).sum(-2)


class _Quoted(NamedTuple):
    """The market's side of a calibration."""

    swaptions: Instruments
    caplets: Instruments
    levels: Options  # the forward rates in the model, whose caplets are on the discount curve
    strikes: Options  # as far from those as the market's strikes are from its forwards
    deviations: Options  # normal σ√t


class _Trial(NamedTuple):
    """One iteration of a calibration."""

    model: MarketModel
    coterminals: BondSwaptions
    deviations: Options  # normal σ√t


def calibrate(
    method: Method,
    market: IndexMarket,
    tenors: ForwardPeriods,
    swaptions: Swaptions,
    shifts: Array,
    correlations: Roots,
) -> tuple[MarketModel, MarketModelFit]:
    """The model, in the spot measure and on the discount curve, and how well it fits.

    `shifts` set the strikes, as for LGM, and `swaptions` has one for each rate. Each method aims at swaps on the
    model's own dates, with frozen weights. Its targets are scaled until the market's instruments, with their own
    frequency, basis and strikes, are matched (Ametrano and Joshi, sections 10 and 11).
    """
    curve = market.curves.discounting
    cube = market.vols["swaption"]
    caplet_cube = market.cube("caplet") if "caplet" in market.vols else cube
    quoted = _quoted(market, caplet_cube, tenors, swaptions, shifts)
    _, forwards = quoted.levels
    swap_strikes, caplet_strikes = quoted.strikes
    lowest = jnp.minimum(quoted.levels, quoted.strikes).min()
    skew = Skew.of(cube, quoted.swaptions, lowest)
    roots_for = Fitter(cube, caplet_cube, forwards, tenors, correlations, quoted.swaptions).by(method)
    legs = quoted.swaptions.legs

    steps = jnp.arange(len(forwards))
    fits_all = method.name != "coterminal"
    used = jnp.stack([tenors.is_call | fits_all, steps < steps[-1]])  # the last caplet is the last swaption
    is_target = used & jnp.array([[True], [fits_all]])

    def iterate(carry: tuple[Options, Array], iteration: Array) -> tuple[tuple[Options, Array], _Trial]:
        scales, shift = carry
        rates = Rates(forwards, tenors.accrual, shift)
        rough = shifted_variances(quoted.deviations, quoted.levels + shift, quoted.strikes - quoted.levels)
        roots = roots_for(rates, *(rough * scales))
        model = MarketModel(rates, curve.discount(tenors.start[0]), roots, method.of_swaps)
        on_bonds = partial(on_dates, curve, rates, model_dates(tenors), legs.dates.map(lambda time: time))
        coterminals = BondSwaptions(on_bonds(legs.annuity), on_bonds(legs.floating), swap_strikes, steps)

        wanted = {"coterminals": coterminals}
        if method.of_swaps:  # the LMM's forwards are lognormal, so their caplets need no approximation
            wanted["caplets"] = BondSwaptions.caplets(tenors.accrual, caplet_strikes)
        if method.shift is None:
            wanted["below"], wanted["above"] = skew.probes(coterminals)
        implied = dict(zip(wanted, implied_variances(model, *wanted.values()), strict=True))
        variances = jnp.stack([implied["coterminals"], implied.get("caplets", (roots**2).sum((0, 2)))])
        deviations = normal_deviation(quoted.levels + shift, quoted.strikes + shift, jnp.sqrt(variances))
        scales *= jnp.where(is_target, quoted.deviations / deviations, 1) ** 2
        scales = scales.at[1].set(jnp.clip(scales[1], 1 / _LARGEST_CORRECTION, _LARGEST_CORRECTION))
        if method.shift is None:
            refitted = skew.displacement(implied["above"] / implied["below"])
            shift = jnp.where(iteration < _SKEW_ITERATIONS, refitted, shift)
        return (scales, shift), _Trial(model, coterminals, deviations)

    shift = skew.displacement() if method.shift is None else jnp.asarray(method.shift, forwards.dtype)
    shift = jnp.where(lowest + shift > 0, shift, jnp.nan)  # no model has such rates
    _, trials = lax.scan(jax.checkpoint(iterate), (jnp.ones_like(quoted.levels), shift), jnp.arange(_ITERATIONS))
    last = jax.tree.map(lambda each: each[-1], trials)
    return last.model, _fit(quoted, last, tenors, used)


def _quoted(
    market: IndexMarket, caplet_cube: VolCube, tenors: ForwardPeriods, swaptions: Swaptions, shifts: Array
) -> _Quoted:
    """The co-terminal swaptions, and a caplet on each forward that is as far from the money as its swaption."""
    calls = jnp.take(tenors.call, jnp.arange(len(swaptions.pillars.expiry)), mode="clip")
    swaps = standard(market.curves, market.vols["swaption"], swaptions, jnp.take(shifts, calls, mode="clip"))
    swaps = _first(swaps, len(tenors.fixing))
    offsets = swaps.quotes.strike - swaps.quotes.forward
    projected = (market.curves.projection.growth(tenors.start, tenors.end) - 1) / tenors.accrual
    caplets = bare_options(caplet_cube, Pillars(tenors.fixing, 0 * tenors.fixing), projected, offsets)
    forwards = (market.curves.discounting.growth(tenors.start, tenors.end) - 1) / tenors.accrual
    levels = jnp.stack([swaps.quotes.forward, forwards])
    strikes = levels + jnp.stack([offsets, caplets.quotes.strike - projected])
    return _Quoted(swaps, caplets, levels, strikes, jnp.stack([normal_deviations(swaps), normal_deviations(caplets)]))


def _fit(quoted: _Quoted, trial: _Trial, tenors: ForwardPeriods, used: Bool[Array, "2 rates"]) -> MarketModelFit:
    """The figures of the last iteration, with the claims by which paths can check them."""
    rates = trial.model.rates
    discounts = trial.model.first_bond * bonds(rates.forwards, rates.accruals)
    swap_strikes, caplet_strikes = quoted.strikes
    swap_signs, caplet_signs = jnp.where(quoted.strikes > quoted.levels, 1.0, -1.0)
    swaps = swap_signs[:, None] * (trial.coterminals.floating - swap_strikes[:, None] * trial.coterminals.annuity)
    annuities = jnp.stack([trial.coterminals.annuity @ discounts, rates.accruals * discounts[1:]])
    time_values = bachelier(quoted.strikes - quoted.levels, trial.deviations)
    lengths = jnp.stack([quoted.swaptions.pillars.tenor, tenors.end - tenors.start])
    return MarketModelFit(
        pillars=Pillars(jnp.stack([tenors.fixing] * 2), lengths),
        forward=jnp.stack([quoted.swaptions.quotes.forward, quoted.caplets.quotes.forward]),
        strike=jnp.stack([quoted.swaptions.quotes.strike, quoted.caplets.quotes.strike]),
        market_vol=quoted.deviations / jnp.sqrt(tenors.fixing),
        model_vol=trial.deviations / jnp.sqrt(tenors.fixing),
        used=used,
        shift=rates.shift,
        vanillas=Vanillas(swaps, caplet_strikes, caplet_signs, annuities),
        expected=VanillaValues(bonds=discounts[1:], swaps=swaps @ discounts, options=time_values),
    )


def _first(instruments: Instruments, count: int) -> Instruments:
    later = instruments.legs.dates.later
    kept = jax.tree.map(lambda rows: rows[:count], instruments)
    return kept._replace(legs=kept.legs._replace(dates=Dates(kept.legs.dates.start, later)))
