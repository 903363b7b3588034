"""A market model for one deal's tenor structure, from a market's curves and vols.

A method of calibration aims at swaps on the model's own dates, with frozen weights. The market's instruments have their
own frequency, basis and strikes. So the method is run several times, and its targets are scaled each time by how far
its model missed the market's instruments (Ametrano and Joshi, sections 10 and 11).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxlgm._types import AnyArray
from jaxlgm.calibration.instruments import Instruments, standard_instruments
from jaxlgm.calibration.swaptions import Pillars, Swaptions
from jaxlgm.legs.flows import Dates
from jaxlgm.market.curves import Curve
from jaxlgm.market.market_data import IndexMarket
from jaxlgm.market.vols import VolCube
from jaxlgm.models.lmm.calibration.displacement import Skew
from jaxlgm.models.lmm.calibration.methods import (
    Fitter,
    Fitting,
    Method,
    bare_options,
    normal_deviations,
    shifted_variances,
)
from jaxlgm.models.lmm.dynamics.bond_swaptions import BondSwaptions, implied_variances
from jaxlgm.models.lmm.dynamics.evolution import MarketModel
from jaxlgm.models.lmm.dynamics.repricing import Vanillas, VanillaValues
from jaxlgm.models.lmm.dynamics.structure import Rates, Roots, Scalar, bonds
from jaxlgm.models.lmm.forward_periods import ForwardPeriods
from jaxlgm.numerics.black import bachelier, normal_deviation

Options = Float[Array, "2 rates"]  # the co-terminal swaptions, then the caplets
_CAPLETS = 1  # their row in `Options`

BASIS_POINTS = 1e4  # in one unit

_ITERATIONS = 6  # enough to match a 25-year swaption two deviations from the money to 0.01 bp of vol
_SKEW_ITERATIONS = 2  # the first few also move the displacement, and the others then settle the vols
# The most by which a caplet's target variance is scaled, up or down. It stops the iteration chasing one that is out of
# reach. It is a judgement, and allows 14% of vol.
_LARGEST_CORRECTION = 1.3


class MarketModelFit(NamedTuple):
    """How well a model fits the co-terminal swaptions, then the caplets, in the calibration's own approximation."""

    pillars: Pillars
    forward: Float[AnyArray, "2 rates"]
    strike: Float[AnyArray, "2 rates"]
    market_vol: Float[AnyArray, "2 rates"]  # normal
    model_vol: Float[AnyArray, "2 rates"]  # normal
    used: Bool[AnyArray, "2 rates"]  # whether its miss is reported
    shift: Float[AnyArray, ""]
    vanillas: Vanillas  # the same instruments, as claims on paths
    expected: VanillaValues  # what paths should give for them

    @property
    def misses_bp(self) -> Float[AnyArray, "2"]:
        """The worst miss among the swaptions, and that among the caplets, in bp of normal vol."""
        return (BASIS_POINTS * abs(self.model_vol - self.market_vol) * self.used).max(-1)


def model_dates(periods: ForwardPeriods) -> Float[Array, "dates"]:
    """Returns the model's dates in years: the start of each period, and the end of the last."""
    return jnp.append(periods.start, periods.end[-1])


def as_bond_amounts(
    curve: Curve,
    rates: Rates,
    dates: Float[Array, "dates"],
    times: Float[Array, "steps flows"],
    values: Float[Array, "steps flows"],
) -> Float[Array, "steps dates"]:
    """Returns each step's row of flows as amounts of the bonds on the `dates` from that step's on.

    The flows are paid at the `times`, and are worth `values` today.
    """
    discounts = curve.discount(times)
    steps = jnp.arange(len(times))[:, None]
    stubs = rates.stubs(dates, times, discounts / curve.discount(dates[0]), first=steps)
    amounts = values / discounts
    return (amounts[..., None] * stubs).sum(-2)


class _Quoted(NamedTuple):
    """The market's side of a calibration."""

    swaptions: Instruments
    caplets: Instruments
    levels: Options  # the forward rates in the model, whose caplets are on the discount curve
    strikes: Options  # as far from those as the market's strikes are from its forwards
    deviations: Options  # normal σ√t


class _Guess(NamedTuple):
    """What one iteration hands to the next."""

    scales: Options  # of the variances that the method aims at
    shift: Scalar


class _Trial(NamedTuple):
    """The model that one iteration gives, and its prices."""

    model: MarketModel
    coterminals: BondSwaptions
    deviations: Options  # normal σ√t


def calibrate(
    method: Method,
    market: IndexMarket,
    periods: ForwardPeriods,
    swaptions: Swaptions,
    shifts: Float[Array, "calls"],
    correlations: Roots,
) -> tuple[MarketModel, MarketModelFit]:
    """Returns the calibrated model, in the spot measure and on the discount curve, and how well it fits.

    Args:
        method: The method and its settings.
        market: The curves and vols of the deal's index.
        periods: The periods of the model's forwards.
        swaptions: A co-terminal swaption for each rate.
        shifts: The parallel shift of the curve at which each call's swaption is struck at the money, as for LGM.
        correlations: Roots of the forwards' correlations, with rows of length one.
    """
    swaption_cube = market.cube("swaption")
    caplet_cube = market.cube("caplet") if "caplet" in market.vols else swaption_cube
    quoted = _quoted(market, caplet_cube, periods, swaptions, shifts)
    _, forwards = quoted.levels
    lowest = jnp.minimum(quoted.levels, quoted.strikes).min()
    skew = Skew.of(swaption_cube, quoted.swaptions, lowest)
    fitter = Fitter(
        swaption_vols=swaption_cube,
        caplet_vols=caplet_cube,
        forwards=forwards,
        periods=periods,
        correlations=correlations,
        coterminals=quoted.swaptions,
    )

    # "coterminal" aims only at the swaptions on the calls, though its caplets' misses are reported too.
    aims_at_all = method.name != "coterminal"
    steps = jnp.arange(len(forwards))
    used = jnp.stack([periods.is_call | aims_at_all, steps < steps[-1]])  # the last caplet is the last swaption
    problem = _Problem(
        method=method,
        roots_for=fitter.by(method),
        curve=market.curves.discounting,
        periods=periods,
        quoted=quoted,
        skew=skew,
        is_target=used & jnp.array([[True], [aims_at_all]]),
    )

    shift = skew.displacement() if method.shift is None else jnp.asarray(method.shift, forwards.dtype)
    shift = jnp.where(lowest + shift > 0, shift, jnp.nan)  # no model has a rate below its floor
    first_guess = _Guess(scales=jnp.ones_like(quoted.levels), shift=shift)
    _, trials = lax.scan(jax.checkpoint(problem.iterate), first_guess, jnp.arange(_ITERATIONS))
    last_trial = jax.tree.map(lambda by_iteration: by_iteration[-1], trials)
    return last_trial.model, _fit(quoted, last_trial, periods, used)


class _Problem(NamedTuple):
    """What stays the same through the iterations of a calibration."""

    method: Method
    roots_for: Fitting
    curve: Curve  # for discounting
    periods: ForwardPeriods
    quoted: _Quoted
    skew: Skew
    is_target: Bool[Array, "2 rates"]

    def iterate(self, guess: _Guess, iteration: Int[Array, ""]) -> tuple[_Guess, _Trial]:
        """Returns a better guess, and the model that this guess gives."""
        quoted = self.quoted
        shifted_levels = quoted.levels + guess.shift
        model = self._model(guess, shifted_levels)
        coterminals = self._coterminals(model.rates)
        variances, probe_ratios = self._black_variances(model, coterminals)
        deviations = normal_deviation(shifted_levels, quoted.strikes + guess.shift, jnp.sqrt(variances))

        scales = guess.scales * jnp.where(self.is_target, quoted.deviations / deviations, 1) ** 2
        caplet_scales = jnp.clip(scales[_CAPLETS], 1 / _LARGEST_CORRECTION, _LARGEST_CORRECTION)
        scales = scales.at[_CAPLETS].set(caplet_scales)
        shift = guess.shift
        if probe_ratios is not None:
            shift = jnp.where(iteration < _SKEW_ITERATIONS, self.skew.displacement(probe_ratios), shift)
        return _Guess(scales, shift), _Trial(model, coterminals, deviations)

    def _model(self, guess: _Guess, shifted_levels: Options) -> MarketModel:
        """Returns the model that the method gives when it aims at the market's variances, as the guess scales them."""
        quoted = self.quoted
        _, forwards = quoted.levels
        rates = Rates(forwards, self.periods.accrual, guess.shift)
        rough_variances = shifted_variances(quoted.deviations, shifted_levels, quoted.strikes - quoted.levels)
        swaption_targets, caplet_targets = rough_variances * guess.scales
        return MarketModel(
            rates=rates,
            roots=self.roots_for(rates, swaption_targets, caplet_targets),
            first_bond=self.curve.discount(self.periods.start[0]),
            of_swaps=self.method.of_swaps,
        )

    def _coterminals(self, rates: Rates) -> BondSwaptions:
        """Returns the market's swaptions, with their legs as bonds on the model's dates."""
        legs = self.quoted.swaptions.legs
        strikes, _ = self.quoted.strikes
        dates = model_dates(self.periods)
        times = legs.dates.map(lambda time: time)
        return BondSwaptions(
            annuity=as_bond_amounts(self.curve, rates, dates, times, legs.annuity),
            floating=as_bond_amounts(self.curve, rates, dates, times, legs.floating),
            strike=strikes,
            expiry=jnp.arange(len(strikes)),
        )

    def _black_variances(
        self, model: MarketModel, coterminals: BondSwaptions
    ) -> tuple[Options, Float[Array, "probes"] | None]:
        """Returns the model's shifted Black variances for the instruments, and the ratios that measure its skew.

        There are no ratios if the displacement is given. All the options are priced by one loop, to compile it once.
        """
        fits_shift = self.method.shift is None
        groups = {"coterminals": coterminals}
        if model.of_swaps:
            _, caplet_strikes = self.quoted.strikes
            groups["caplets"] = BondSwaptions.caplets(self.periods.accrual, caplet_strikes)
        if fits_shift:
            groups["below"], groups["above"] = self.skew.probes(coterminals)
        implied = dict(zip(groups, implied_variances(model, *groups.values()), strict=True))

        # The LMM's forwards are lognormal, so their caplets need no approximation.
        caplet_variances = implied["caplets"] if model.of_swaps else (model.roots**2).sum((0, 2))
        probe_ratios = implied["above"] / implied["below"] if fits_shift else None
        return jnp.stack([implied["coterminals"], caplet_variances]), probe_ratios


def _quoted(
    market: IndexMarket,
    caplet_cube: VolCube,
    periods: ForwardPeriods,
    swaptions: Swaptions,
    shifts: Float[Array, "calls"],
) -> _Quoted:
    """Returns the co-terminal swaptions, and a caplet on each forward that is as far from the money as its swaption."""
    # The swaptions may be padded beyond the number of rates. Those of the padding follow the last call.
    calls = jnp.take(periods.call, jnp.arange(len(swaptions.pillars.expiry)), mode="clip")
    padded = standard_instruments(
        market.curves, market.cube("swaption"), swaptions, jnp.take(shifts, calls, mode="clip")
    )
    coterminals = _first(padded, len(periods.fixing))
    offsets = coterminals.quotes.strike - coterminals.quotes.forward

    projected_forwards = (market.curves.projection.growth(periods.start, periods.end) - 1) / periods.accrual
    caplet_pillars = Pillars(expiry=periods.fixing, tenor=jnp.zeros_like(periods.fixing))
    caplets = bare_options(caplet_cube, caplet_pillars, projected_forwards, offsets)

    model_forwards = (market.curves.discounting.growth(periods.start, periods.end) - 1) / periods.accrual
    levels = jnp.stack([coterminals.quotes.forward, model_forwards])
    return _Quoted(
        swaptions=coterminals,
        caplets=caplets,
        levels=levels,
        strikes=levels + jnp.stack([offsets, caplets.quotes.strike - projected_forwards]),
        deviations=jnp.stack([normal_deviations(coterminals), normal_deviations(caplets)]),
    )


def _first(instruments: Instruments, count: int) -> Instruments:
    """Returns the first `count` instruments. The dates that they all share are kept whole."""
    kept = jax.tree.map(lambda rows: rows[:count], instruments)
    dates = Dates(start=kept.legs.dates.start, later=instruments.legs.dates.later)
    return kept._replace(legs=kept.legs._replace(dates=dates))


def _fit(quoted: _Quoted, trial: _Trial, periods: ForwardPeriods, used: Bool[Array, "2 rates"]) -> MarketModelFit:
    """Returns the figures of the last iteration, with the claims by which paths can check them."""
    rates = trial.model.rates
    discounts = trial.model.first_bond * bonds(rates.forwards, rates.accruals)
    swap_strikes, caplet_strikes = quoted.strikes
    # These signs choose the option that is out of the money.
    swap_signs, caplet_signs = jnp.where(quoted.strikes > quoted.levels, 1.0, -1.0)
    payer_swaps = trial.coterminals.floating - swap_strikes[:, None] * trial.coterminals.annuity
    swaps = swap_signs[:, None] * payer_swaps
    annuities = jnp.stack([trial.coterminals.annuity @ discounts, rates.accruals * discounts[1:]])
    time_values = bachelier(quoted.strikes - quoted.levels, trial.deviations)
    lengths = jnp.stack([quoted.swaptions.pillars.tenor, periods.end - periods.start])
    return MarketModelFit(
        pillars=Pillars(expiry=jnp.stack([periods.fixing, periods.fixing]), tenor=lengths),
        forward=jnp.stack([quoted.swaptions.quotes.forward, quoted.caplets.quotes.forward]),
        strike=jnp.stack([quoted.swaptions.quotes.strike, quoted.caplets.quotes.strike]),
        market_vol=quoted.deviations / jnp.sqrt(periods.fixing),
        model_vol=trial.deviations / jnp.sqrt(periods.fixing),
        used=used,
        shift=rates.shift,
        vanillas=Vanillas(swaps, caplet_strikes, caplet_signs, annuities),
        expected=VanillaValues(bonds=discounts[1:], swaps=swaps @ discounts, options=time_values),
    )
