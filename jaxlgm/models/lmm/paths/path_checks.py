"""Whether a deal's own paths reprice its bonds and its calibration's instruments.

A long deal has a hundred of these claims, so one of them is often three standard errors out by chance. A miss is
therefore believed only if as many paths again, drawn afresh, miss the same claim as far and on the same side.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float
from numpy import ndarray

from jaxlgm._errors import Note
from jaxlgm.devices.chunks import map_deals
from jaxlgm.devices.rows import Rows, take
from jaxlgm.models.lmm.calibration.fitting import MarketModelFit
from jaxlgm.models.lmm.dynamics.repricing import VanillaValues
from jaxlgm.models.lmm.paths.simulator import Simulator
from jaxlgm.numerics.black import implied_deviation
from jaxlgm.numerics.sobol import mean_and_error

_ERRORS = 3.0  # standard errors, beyond which a miss counts
_ROUNDING = 1e-10  # a claim that the numeraire makes exact has no standard error, but is still rounded

# A real miss gets a warning from these sizes on. Enough paths would find fault with any scheme and any formula.
_MISSED_VOL_BP = 0.5  # of normal vol
_MISSED_VALUE_BP = 1.0  # of notional


class PathCheck(NamedTuple):
    """What the paths show of one currency's model, for each deal."""

    fit: MarketModelFit  # where the paths contradict the approximation, `model_vol` is theirs
    value_miss_bp: Float[ndarray, "deals"]  # the worst among the bonds and the swaps, in bp of notional

    def notes(self, index: str, rows: Rows) -> Iterator[Note]:
        misses = self.fit.misses_bp
        cause = "no market model has these forwards and vols; a forward or strike may be below the displacement"
        yield Note(rows[np.isnan(misses).any(-1)], cause)
        for kind, miss in zip(("swaptions", "caplets"), misses.T, strict=True):
            missed = miss > _MISSED_VOL_BP
            texts = [f"{index} {kind} are missed by up to {each:.1f} bp of vol" for each in miss[missed]]
            yield Note(rows[missed], texts, fatal=False)
        missed = self.value_miss_bp > _MISSED_VALUE_BP
        texts = [
            f"the paths miss today's {index} bonds or swaps by up to {each:.1f} bp of notional, which is over three "
            "standard errors, so the price may be as far out"
            for each in self.value_miss_bp[missed]
        ]
        yield Note(rows[missed], texts, fatal=False)


def check_paths(simulator: Simulator, fits: Sequence[MarketModelFit]) -> list[PathCheck]:
    """A check for each currency. Only a deal whose first paths miss something is simulated again."""
    paths = simulator.settings.paths
    first = [_clear_misses(found, fit, paths) for found, fit in zip(simulator.outcomes.vanillas, fits, strict=True)]
    by_deal = np.hstack([each.reshape(len(each), -1) for each in jax.tree.leaves(first)])
    suspects = np.flatnonzero(by_deal.any(-1))
    if not len(suspects):
        return [_check(fit, misses) for fit, misses in zip(fits, first, strict=True)]

    def confirmed(once: ndarray, again: ndarray) -> ndarray:
        misses = np.zeros_like(once)
        misses[suspects] = np.where(once[suspects] * again > 0, (once[suspects] + again) / 2, 0)
        return misses

    checks = []
    for fit, once, found in zip(fits, first, simulator.fresh_outcomes(suspects).vanillas, strict=True):
        again = _clear_misses(found, take(fit, suspects), paths)
        checks.append(_check(fit, jax.tree.map(confirmed, once, again)))
    return checks


def _clear_misses(replicates: VanillaValues, fit: MarketModelFit, paths: int) -> VanillaValues:
    """Each claim's simulated value less its expected one; or zero, if that is within three standard errors."""

    def clear_miss(found: ndarray, expected: ndarray, least_error: ndarray | float = _ROUNDING) -> ndarray:
        mean, error = mean_and_error(found)
        return np.where(np.abs(mean - expected) > _ERRORS * np.hypot(error, least_error), mean - expected, 0)

    # An option that few paths reach, or none, shows too small an error. One path more would add about this much.
    one_path = fit.model_vol * np.sqrt(fit.pillars.expiry) / paths
    return VanillaValues(
        bonds=clear_miss(replicates.bonds, fit.expected.bonds),
        swaps=clear_miss(replicates.swaps, fit.expected.swaps),
        options=clear_miss(replicates.options, fit.expected.options, one_path) * fit.used,
    )


def _check(fit: MarketModelFit, misses: VanillaValues) -> PathCheck:
    """The check that follows from the misses that are believed."""
    if misses.options.any():
        time_values = fit.expected.options + misses.options
        deviations = map_deals(implied_deviation, (), (), time_values, fit.strike - fit.forward, cost=fit.used[0].size)
        simulated_vols = deviations / np.sqrt(fit.pillars.expiry)
        fit = fit._replace(model_vol=np.where(misses.options != 0, simulated_vols, fit.model_vol))
    return PathCheck(fit, 1e4 * np.abs(np.hstack([misses.bonds, misses.swaps])).max(-1))
