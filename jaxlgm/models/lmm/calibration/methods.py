"""Each method of calibration, as a function from rates and the variances of their swaptions and caplets to roots."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxlgm.calibration.instruments import Instruments, quoted
from jaxlgm.calibration.swaptions import Pillars
from jaxlgm.legs.flows import Dates, Legs
from jaxlgm.market.vols import VolCube
from jaxlgm.models.lmm.calibration import ametrano_joshi, jaeckel
from jaxlgm.models.lmm.calibration.abcd import fit_abcd
from jaxlgm.models.lmm.dynamics.structure import TINY_VARIANCE, PerRate, Rates, Roots, Scalar, bonds, swap_rates
from jaxlgm.models.lmm.forward_periods import ForwardPeriods
from jaxlgm.numerics.black import exprel, implied_deviation

PerOption = Float[Array, "*options"]
# Its arguments are the rates, and the total variances of the shifted log swap rates and of the shifted log forwards.
Fitting = Callable[[Rates, PerRate, PerRate], Roots]

# The least shifted forward or strike. It is a judgement: nearer to zero a lognormal rate needs a huge vol, and a
# higher level would limit the skew that low rates can have.
LEAST_LEVEL = 0.005

_MATRIX_TENORS = np.array([2.0, 5.0, 10.0])  # in years: the standard swaptions that the global fit also aims at
# How far the global fit lets each group of targets give way: the co-terminals, the caplets, and the rest of the matrix.
# Real quotes seldom fit one correlation. With less slack for the rest a long deal misses its own swaptions by 20 bp.
_SLACKS = np.array([jaeckel.LEAST_SLACK, jaeckel.LEAST_SLACK, 1e-3])
# The expiries to which an abcd shape is fitted, as shares of a deal's life. They are a judgement, and are closer
# together at the short end, where the shape bends most.
_SHAPE_EXPIRIES = np.array([0.05, 0.1, 0.2, 0.3, 0.45, 0.6, 0.8, 1.0])


class Method(NamedTuple):
    """The settings that shape a calibration's program."""

    name: str  # "ametrano-joshi", "coterminal" or "global"
    shift: float | None  # None fits it to the swaptions' skew
    priority: float  # of a caplet that "ametrano-joshi" cannot match with its swaption
    penalties: tuple[float, ...]  # of "global", in the order of `jaeckel.Penalties`
    of_swaps: bool  # the swap market model


def bare_options(cube: VolCube, pillars: Pillars, forwards: PerOption, offsets: PerOption) -> Instruments:
    """Returns the market's quotes for options that are known only by their forwards, struck at `offsets` from them."""
    legs = Legs(
        dates=Dates(pillars.expiry, pillars.expiry),
        annuity=jnp.ones_like(forwards)[:, None],
        floating=forwards[:, None],
    )
    return quoted(cube, pillars, legs, forwards + offsets, jnp.ones_like(forwards, bool))


def normal_deviations(options: Instruments) -> PerOption:
    """Returns the normal σ√t that gives each option's market price, however its vol is quoted."""
    quotes = options.quotes
    return implied_deviation(quotes.time_value, quotes.strike - quotes.forward, quotes.deviation)


def shifted_variances(deviations: PerOption, levels: PerOption, offsets: PerOption) -> PerOption:
    """Returns roughly the variances of shifted log rates that give normal σ√t `deviations` at `offsets` from the money.

    `levels` are the shifted rates. To first order, a normal vol is the lognormal one times the logarithmic mean of the
    shifted rate and the shifted strike.
    """
    logarithmic_means = levels * exprel(jnp.log1p(offsets / levels))
    return (deviations / logarithmic_means) ** 2


class _Reference(NamedTuple):
    """The time-homogeneous vols from which Jäckel's two methods start."""

    unit_vols: jaeckel.Vols  # which give each forward a total variance of one
    directions: Roots  # the roots for vols of one

    def vols(self, caplets: PerRate) -> jaeckel.Vols:
        """Returns the vols that give each forward its caplet's total variance."""
        return self.unit_vols * jnp.sqrt(caplets)


class Fitter(NamedTuple):
    """What the methods need to know of one deal and its market."""

    swaption_vols: VolCube
    caplet_vols: VolCube
    forwards: PerRate
    periods: ForwardPeriods
    correlations: Roots
    coterminals: Instruments

    def by(self, method: Method) -> Fitting:
        """Returns a method's function. What does not depend on the displacement is worked out here, once."""
        if method.name == "ametrano-joshi":
            shapes = self._shapes(self.swaption_vols, self.coterminals.pillars.tenor, self.coterminals.quotes.forward)
            return lambda rates, swaptions, caplets: ametrano_joshi.calibrate(
                rates, self.correlations, shapes, swaptions, caplets, method.priority
            )
        if method.name == "coterminal":
            return partial(self._coterminal_roots, self._reference())
        return partial(self._global_roots, self._reference(), jaeckel.Penalties(*method.penalties))

    def _coterminal_roots(self, reference: _Reference, rates: Rates, swaptions: PerRate, caplets: PerRate) -> Roots:
        """Returns the roots nearest to the reference that match the swaptions on the calls."""
        steps = jnp.arange(len(swaptions))
        targets = jaeckel.Targets(weights=rates.to_swaps(), last=steps, variances=swaptions, used=self.periods.is_call)
        return jaeckel.rescaled(reference.vols(caplets)[..., None] * reference.directions, targets)

    def _global_roots(
        self, reference: _Reference, penalties: jaeckel.Penalties, rates: Rates, swaptions: PerRate, caplets: PerRate
    ) -> Roots:
        """Returns the smoothest roots that match the co-terminals and caplets, and roughly the rest of the matrix."""
        steps = jnp.arange(len(swaptions))
        groups = (
            jaeckel.Targets(weights=rates.to_swaps(), last=steps, variances=swaptions, used=steps >= 0),
            # The last caplet is left out, since it is the last swaption.
            jaeckel.Targets(weights=jnp.eye(len(steps)), last=steps, variances=caplets, used=steps < steps[-1]),
            self._matrix_targets(rates),
        )
        targets = jax.tree.map(lambda *columns: jnp.concatenate(columns), *groups)
        slack = jnp.repeat(_SLACKS, np.array([len(group.used) for group in groups]))
        vols = jaeckel.fitted(reference.vols(caplets), reference.directions, targets, penalties, slack)
        return vols[..., None] * reference.directions

    def _reference(self) -> _Reference:
        """Returns the vols whose abcd shapes fit the market's caplets."""
        durations = jnp.diff(self.periods.fixing, prepend=0)  # of the steps
        shapes = self._shapes(self.caplet_vols, jnp.zeros_like(durations), jnp.maximum(self.forwards, LEAST_LEVEL))
        variance_shares = shapes.T / shapes.sum(-1)
        return _Reference(
            unit_vols=jnp.triu(jnp.sqrt(variance_shares / durations[:, None] + TINY_VARIANCE)),
            directions=self.correlations * jnp.sqrt(durations)[:, None, None],
        )

    def _shapes(self, cube: VolCube, lengths: PerRate, forwards: PerRate) -> Float[Array, "rates steps"]:
        """Returns each rate's normal variance in each step, if the vols for its length stay as they are today."""
        expiries = self.periods.end[-1] * _SHAPE_EXPIRIES
        fixings = self.periods.fixing

        def shape(length: Scalar, forward: Scalar, fixing: Scalar) -> Float[Array, "steps"]:
            pillars = Pillars(expiries, jnp.full_like(expiries, length))
            at_the_money = bare_options(cube, pillars, jnp.full_like(expiries, forward), jnp.zeros_like(expiries))
            vols = at_the_money.quotes.deviation / jnp.sqrt(expiries)
            return fit_abcd(expiries, vols).step_variances(fixing, fixings)

        return jax.vmap(shape)(lengths, forwards, fixings)

    def _matrix_targets(self, rates: Rates) -> jaeckel.Targets:
        """Returns a swaption of each standard tenor on each date, as far from the money as that date's co-terminal.

        Each swap ends on the model's date that is nearest to its tenor. It is used only if it has several periods and
        ends before the deal does, since it is otherwise a caplet or a co-terminal.
        """
        periods = self.periods
        numbers = jnp.arange(len(periods.fixing))
        first = jnp.tile(numbers, len(_MATRIX_TENORS))
        wanted_ends = periods.start[first] + jnp.repeat(_MATRIX_TENORS, len(numbers))
        last = jnp.argmin(jnp.abs(periods.end - wanted_ends[:, None]), -1)
        is_covered = (numbers >= first[:, None]) & (numbers <= last[:, None])

        def par_rates(forwards: PerRate) -> Float[Array, "targets"]:
            weights = is_covered * rates.accruals * bonds(forwards, rates.accruals)[1:]
            return weights @ forwards / weights.sum(-1)

        levels = par_rates(rates.forwards)
        # The model's rates are the discount curve's. The co-terminals show how far the quoted rates are above those.
        coterminals = self.coterminals.quotes
        basis = coterminals.forward - swap_rates(rates.forwards, rates.accruals)
        pillars = Pillars(periods.fixing[first], periods.end[last] - periods.start[first])
        offsets = (coterminals.strike - coterminals.forward)[first]
        options = bare_options(self.swaption_vols, pillars, levels + basis[first], offsets)
        quoted_offsets = options.quotes.strike - options.quotes.forward  # the cube may have moved a far strike in
        variances = shifted_variances(normal_deviations(options), levels + rates.shift, quoted_offsets)
        return jaeckel.Targets(
            weights=rates.elasticities(par_rates),
            last=first,
            variances=variances,
            used=(last > first) & (last < numbers[-1]),
        )
