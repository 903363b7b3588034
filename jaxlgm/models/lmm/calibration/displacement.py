"""The displacement that gives a market model the skew of the market's co-terminal swaptions.

A skew is measured here as the slope of the logarithm of normal variance in the strike. A displaced lognormal rate has
the skew 1 / (forward + displacement). A swap rate of the LMM has that and more, since its weights on the forwards move.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxlgm.calibration.instruments import Instruments
from jaxlgm.market.vols import VolCube
from jaxlgm.models.lmm.calibration.methods import LEAST_LEVEL, bare_options
from jaxlgm.models.lmm.dynamics.bond_swaptions import BondSwaptions
from jaxlgm.models.lmm.dynamics.structure import PerRate, Scalar

LARGEST_SHIFT = 5.0  # as good as normal: the vol then changes by a thousandth of itself for each 1% of strike
_PROBES = 4  # the model's skew changes smoothly with a swap's length, so a few swaptions give its mean
# A slope is taken between strikes this many deviations either side of the forward. It is a judgement: wider strikes
# depend less on how the smile is interpolated, and take in more of its curvature.
_HALF_WIDTH = 0.25


class Skew(NamedTuple):
    """The market's skew, as a mean in which each swaption counts by its value at the money."""

    strikes: Float[Array, "2 rates"]  # below and above each forward
    weights: PerRate  # of the swaptions in the means; they sum to one
    forward: Scalar  # the mean forward
    slope: Scalar  # the mean skew
    least_shift: Scalar  # which keeps every forward and strike clear of the model's floor

    @classmethod
    def of(cls, cube: VolCube, swaptions: Instruments, lowest: Scalar) -> "Skew":
        """Returns the skew of some swaptions. `lowest` is the least forward or strike that the model must reach."""
        forwards = swaptions.quotes.forward
        values = swaptions.quotes.annuity * swaptions.quotes.deviation
        weights = values / values.sum()
        half_width = _HALF_WIDTH * swaptions.quotes.deviation
        below, above = (bare_options(cube, swaptions.pillars, forwards, side * half_width).quotes for side in (-1, 1))
        slopes = 2 * jnp.log(above.deviation / below.deviation) / (above.strike - below.strike)
        least_shift = jnp.maximum(LEAST_LEVEL - jnp.minimum(lowest, below.strike.min()), 0)
        return cls(
            strikes=jnp.stack([below.strike, above.strike]),
            weights=weights,
            forward=weights @ forwards,
            slope=weights @ slopes,
            least_shift=least_shift,
        )

    def probes(self, coterminals: BondSwaptions) -> list[BondSwaptions]:
        """Returns a sample of the swaptions struck below their forwards, and the same sample struck above."""
        sample = jax.tree.map(lambda rows: rows[self._sample], coterminals)
        return [sample._replace(strike=strikes[self._sample]) for strikes in self.strikes]

    def displacement(self, variance_ratios: Float[Array, "probes"] | float = 1.0) -> Scalar:
        """Returns the displacement that supplies what the moving weights leave of the market's skew.

        `variance_ratios` are the model's shifted Black variances for the upper `probes` over those for the lower ones.
        With the default, the displacement supplies the whole skew.
        """
        below, above = self.strikes[:, self._sample]
        slopes_from_weights = jnp.log(variance_ratios) / (above - below)
        slope_left = self.slope - jnp.average(slopes_from_weights, weights=self.weights[self._sample])
        flattest_slope = 1 / (LARGEST_SHIFT + self.forward)
        shift = 1 / jnp.maximum(slope_left, flattest_slope) - self.forward
        return jnp.maximum(shift, self.least_shift)

    @property
    def _sample(self) -> Int[np.ndarray, "probes"]:
        """The places of the probed swaptions, each in the middle of an equal share of them all."""
        middles = (np.arange(_PROBES) + 0.5) * len(self.weights) / _PROBES
        return np.unique(middles.astype(int))
