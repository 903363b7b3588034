"""Each method of calibration, as a function from rates and the variances of their swaptions and caplets to roots."""

from collections.abc import Callable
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
from jaxlgm.models.lmm.dynamics.structure import PerRate, Rates, Roots, bonds, swap_rates
from jaxlgm.models.lmm.forward_periods import ForwardPeriods
from jaxlgm.numerics.black import exprel, implied_deviation

Fitting = Callable[[Rates, PerRate, PerRate], Roots]

LEAST_LEVEL = 0.005  # of a shifted forward or strike
_MATRIX_TENORS = np.array([2.0, 5.0, 10.0])
# How far the global fit lets each group of targets give way: the co-terminals, the caplets, and the rest of the matrix.
# Real quotes seldom fit one correlation. With less slack for the rest a long deal misses its own swaptions by 20 bp.
_SLACKS = np.array([1e-6, 1e-6, 1e-3])
_EXPIRIES = np.array([0.05, 0.1, 0.2, 0.3, 0.45, 0.6, 0.8, 1.0])  # as shares of a deal's life


class Method(NamedTuple):
    """The settings that shape a calibration's program."""

    name: str
    shift: float | None
    priority: float
    penalties: tuple[float, ...]
    of_swaps: bool  # the swap market model


def bare_options(cube: VolCube, pillars: Pillars, forwards: Array, offsets: Array) -> Instruments:
    """Options known only by their forwards, struck at `offsets` from them."""
    legs = Legs(Dates(pillars.expiry, pillars.expiry), jnp.ones_like(forwards)[:, None], forwards[:, None])
    return quoted(cube, pillars, legs, forwards + offsets, jnp.ones_like(forwards, bool))


def normal_deviations(options: Instruments) -> Array:
    quotes = options.quotes
    return implied_deviation(quotes.time_value, quotes.strike - quotes.forward, quotes.deviation)


class Fitter(NamedTuple):
    swaption_vols: VolCube
    caplet_vols: VolCube
    forwards: PerRate
    tenors: ForwardPeriods
    correlations: Roots
    swaps: Instruments  # the co-terminals

    def by(self, method: Method) -> Fitting:
        """The method's function. What does not depend on the displacement is worked out here, once."""
        if method.name == "ametrano-joshi":
            shapes = self._shapes(self.swaption_vols, self.swaps.pillars.tenor, self.swaps.quotes.forward)
            return lambda rates, swaptions, caplets: ametrano_joshi.calibrate(
                rates, self.correlations, shapes, swaptions, caplets, method.priority
            )
        tenors, spans = self.tenors, jnp.diff(self.tenors.fixing, prepend=0)
        shapes = self._shapes(self.caplet_vols, 0 * spans, jnp.maximum(self.forwards, LEAST_LEVEL))
        unit_vols = jnp.triu(jnp.sqrt(shapes.T / shapes.sum(-1) / spans[:, None] + 1e-60))  # for a variance of one
        directions, steps = self.correlations * jnp.sqrt(spans)[:, None, None], jnp.arange(len(spans))

        def coterminal(rates: Rates, swaptions: PerRate, caplets: PerRate) -> Roots:
            targets = jaeckel.Targets(rates.to_swaps(), steps, swaptions, tenors.is_call)
            return jaeckel.rescaled((unit_vols * jnp.sqrt(caplets))[..., None] * directions, targets)

        def whole_matrix(rates: Rates, swaptions: PerRate, caplets: PerRate) -> Roots:
            groups = (
                jaeckel.Targets(rates.to_swaps(), steps, swaptions, steps >= 0),
                jaeckel.Targets(jnp.eye(len(steps)), steps, caplets, steps < steps[-1]),
                self._matrix(rates),
            )
            targets = jaeckel.Targets(*map(jnp.concatenate, zip(*groups, strict=True)))
            slack = jnp.repeat(_SLACKS, np.array([len(group.used) for group in groups]))
            penalties = jaeckel.Penalties(*method.penalties)
            vols = jaeckel.fitted(unit_vols * jnp.sqrt(caplets), directions, targets, penalties, slack)
            return vols[..., None] * directions

        return coterminal if method.name == "coterminal" else whole_matrix

    def _shapes(self, cube: VolCube, lengths: PerRate, forwards: PerRate) -> Float[Array, "rates steps"]:
        """Each rate's normal variance in each step, if vols stay as today's are for its length."""
        expiries, times = self.tenors.end[-1] * _EXPIRIES, self.tenors.fixing

        def shape(length: Array, forward: Array, fixing: Array) -> Array:
            options = bare_options(cube, Pillars(expiries, length + 0 * expiries), forward + 0 * expiries, 0 * expiries)
            return fit_abcd(expiries, options.quotes.deviation / jnp.sqrt(expiries)).step_variances(fixing, times)

        return jax.vmap(shape)(lengths, forwards, times)

    def _matrix(self, rates: Rates) -> jaeckel.Targets:
        """Swaptions of some standard tenors that end before the deal does, as far from the money as its own."""
        tenors, own, steps = self.tenors, self.swaps.quotes, jnp.arange(len(self.tenors.fixing))
        first = jnp.tile(steps, len(_MATRIX_TENORS))
        ends = tenors.start[first] + jnp.repeat(_MATRIX_TENORS, len(steps))
        last = jnp.argmin(jnp.abs(tenors.end - ends[:, None]), -1)
        covers = (steps >= first[:, None]) & (steps <= last[:, None])

        def matrix_rates(forwards: PerRate) -> Array:
            weights = covers * rates.accruals * bonds(forwards, rates.accruals)[1:]
            return weights @ forwards / weights.sum(-1)

        levels, basis = matrix_rates(rates.forwards), own.forward - swap_rates(rates.forwards, rates.accruals)
        pillars = Pillars(tenors.fixing[first], tenors.end[last] - tenors.start[first])
        options = bare_options(self.swaption_vols, pillars, levels + basis[first], (own.strike - own.forward)[first])
        found = shifted_variances(
            normal_deviations(options), levels + rates.shift, options.quotes.strike - options.quotes.forward
        )
        return jaeckel.Targets(rates.elasticities(matrix_rates), first, found, (last > first) & (last < steps[-1]))


def shifted_variances(normal: Array, level: Array, offset: Array) -> Array:
    """Roughly the variance of a shifted log rate at `level` that gives a normal σ√t, at `offset` from the money."""
    return (normal / (level * exprel(jnp.log1p(offset / level)))) ** 2
