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
from jaxlgm.devices.grouping import Rows, take
from jaxlgm.models.lmm.calibration.fitting import BASIS_POINTS, MarketModelFit
from jaxlgm.models.lmm.dynamics.repricing import VanillaValues
from jaxlgm.models.lmm.paths.simulator import Simulator
from jaxlgm.numerics.black import implied_deviation
from jaxlgm.numerics.sobol import mean_and_error

PerClaim = Float[ndarray, "deals *claims"]

# A miss counts beyond this many standard errors. With errors from 16 replicates, chance does that about once in 110.
_STANDARD_ERRORS = 3.0
_ROUNDING = 1e-10  # a claim that the numeraire makes exact has no standard error, but is still rounded

# A real miss gets a warning from these sizes on. Enough paths would find fault with any scheme and any formula.
_MISSED_VOL_BP = 0.5  # of normal vol
_MISSED_VALUE_BP = 1.0  # of notional


class PathCheck(NamedTuple):
    """What the paths show of one currency's model, for each deal."""

    fit: MarketModelFit  # where the paths contradict the approximation, `model_vol` is theirs
    value_miss_bp: Float[ndarray, "deals"]  # the worst among the bonds and the swaps, in bp of notional

    def notes(self, index: str, rows: Rows) -> Iterator[Note]:
        """Yields a refusal of the deals that have no model, and warnings for those whose misses are large."""
        vol_misses = self.fit.misses_bp
        cause = "no market model has these forwards and vols; a forward or strike may be below the displacement"
        yield Note(rows[np.isnan(vol_misses).any(-1)], cause)

        for kind, misses in zip(("swaptions", "caplets"), vol_misses.T, strict=True):
            is_large = misses > _MISSED_VOL_BP
            texts = [f"{index} {kind} are missed by up to {miss:.1f} bp of vol" for miss in misses[is_large]]
            yield Note(rows[is_large], texts, fatal=False)

        is_large = self.value_miss_bp > _MISSED_VALUE_BP
        texts = [
            f"the paths miss today's {index} bonds or swaps by up to {miss:.1f} bp of notional, which is over three "
            "standard errors, so the price may be as far out"
            for miss in self.value_miss_bp[is_large]
        ]
        yield Note(rows[is_large], texts, fatal=False)


def check_paths(simulator: Simulator, fits: Sequence[MarketModelFit]) -> list[PathCheck]:
    """Returns a check of each currency's fit. Only a deal whose first paths miss something is simulated again."""
    paths = simulator.settings.paths
    first_misses = [
        _significant_misses(replicates, fit, paths)
        for replicates, fit in zip(simulator.outcomes.vanillas, fits, strict=True)
    ]
    misses_by_deal = np.hstack([misses.reshape(len(misses), -1) for misses in jax.tree.leaves(first_misses)])
    suspects = np.flatnonzero(misses_by_deal.any(-1))
    if not len(suspects):
        return [_check(fit, misses) for fit, misses in zip(fits, first_misses, strict=True)]

    def confirmed(first: PerClaim, second: Float[ndarray, "suspects *claims"]) -> PerClaim:
        """Returns the mean of a claim's two misses where they are on the same side, and zero elsewhere."""
        misses = np.zeros_like(first)
        is_repeated = first[suspects] * second > 0
        misses[suspects] = np.where(is_repeated, (first[suspects] + second) / 2, 0)
        return misses

    checks = []
    fresh_replicates = simulator.fresh_outcomes(suspects).vanillas
    for fit, first, replicates in zip(fits, first_misses, fresh_replicates, strict=True):
        second = _significant_misses(replicates, take(fit, suspects), paths)
        checks.append(_check(fit, jax.tree.map(confirmed, first, second)))
    return checks


def _significant_misses(replicates: VanillaValues, fit: MarketModelFit, paths: int) -> VanillaValues:
    """Returns each claim's simulated value less its expected one; or zero, if that is within three standard errors."""
    # An option that few paths reach, or none, shows too small an error. One path more would add about this much.
    one_path = fit.model_vol * np.sqrt(fit.pillars.expiry) / paths
    return VanillaValues(
        bonds=_significant_miss(replicates.bonds, fit.expected.bonds, _ROUNDING),
        swaps=_significant_miss(replicates.swaps, fit.expected.swaps, _ROUNDING),
        options=_significant_miss(replicates.options, fit.expected.options, one_path) * fit.used,
    )


def _significant_miss(
    replicates: Float[ndarray, "replicates deals *claims"], expected: PerClaim, least_error: PerClaim | float
) -> PerClaim:
    """Returns the misses of one kind of claim, with zeros for those that chance can explain."""
    mean, error = mean_and_error(replicates)
    miss = mean - expected
    return np.where(np.abs(miss) > _STANDARD_ERRORS * np.hypot(error, least_error), miss, 0)


def _check(fit: MarketModelFit, misses: VanillaValues) -> PathCheck:
    """Returns the check that follows from the misses that are believed."""
    if misses.options.any():
        time_values = fit.expected.options + misses.options
        moneyness = fit.strike - fit.forward
        deviations = map_deals(implied_deviation, (), (), time_values, moneyness, cost=fit.used[0].size)
        simulated_vols = deviations / np.sqrt(fit.pillars.expiry)
        fit = fit._replace(model_vol=np.where(misses.options != 0, simulated_vols, fit.model_vol))
    worst_value_miss = np.abs(np.hstack([misses.bonds, misses.swaps])).max(-1)
    return PathCheck(fit, value_miss_bp=BASIS_POINTS * worst_value_miss)
