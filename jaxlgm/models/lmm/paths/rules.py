"""Rules of exercise, trained backward on a set of paths. Each is a gain that is positive where it exercises.

A path's coordinates on a date are the exercise's value, the shortest forward, the next swap rate, and any others.
"""

from operator import mul
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from numpy import ndarray
from scipy import optimize, special
from scipy.stats import qmc

from jaxlgm._types import AnyArray

_FURTHEST = 3.0  # deviations
_FEWEST = 50  # paths in the money on which a date can be trained
_SEARCH = 64  # Sobol points, before the simplex
_GUESS, _SPREAD = np.array([0.5, 0.0, 0.0]), np.array([1.0, 0.4, 0.05])


class Rule(NamedTuple):
    centre: Float[AnyArray, "*steps coordinates"]
    scale: Float[AnyArray, "*steps coordinates"]
    parameters: Float[AnyArray, "*steps parameters"]
    is_call: Float[AnyArray, "*steps"]

    def exercises(self, coordinates: Float[AnyArray, "coordinates paths"], parametric: bool) -> Bool[AnyArray, "paths"]:
        """On one date, in NumPy or JAX."""
        x = self.standardised(coordinates)
        gain = _boundary(x, self.parameters) if parametric else sum(map(mul, self.parameters, _basis(x)))
        return (gain > 0) & (coordinates[0] > 0) & (self.is_call > 0)

    def standardised(self, coordinates: Any) -> Any:
        """A far path is drawn in along its own direction, since the coordinates are nearly collinear."""
        x = (coordinates - self.centre[:, None]) / self.scale[:, None]
        return x / (abs(x).max(0) / _FURTHEST).clip(1, None)


def _basis(x: Any) -> list[Any]:
    value, *others = x
    return [*(value**power for power in range(5)), *(term for each in others for term in (each, each**2, each * value))]


def _boundary(x: Any, parameters: Any) -> Any:
    """Jäckel's hyperbola (equation 145) between the shortest forward and the next swap rate, solved for the second."""
    level, slope, bend, side = parameters
    return side * (x[2] - slope * x[1] / (1 + bend.clip(-0.2, 0.2) * x[1])) - level


def _regressed(x: ndarray, gains: ndarray) -> ndarray:
    """Longstaff and Schwartz's regression, then again with more weight on the paths near its boundary."""
    basis = np.transpose(_basis(x))
    first = basis @ np.linalg.lstsq(basis, gains, rcond=1e-4)[0]
    weights = 1 / np.sqrt(1 + (2 * first / (first.std() + 1e-12)) ** 2)
    return np.linalg.lstsq(basis * weights[:, None], gains * weights, rcond=1e-4)[0]


def _searched(x: ndarray, gains: ndarray) -> ndarray:
    """A low-discrepancy search, then a downhill simplex from its best points."""
    side = np.sign((x[0] * x[2]).mean())

    def loss(parameters: ndarray) -> float:
        return -gains @ (_boundary(x, np.append(parameters, side)) > 0)

    points = _GUESS + _SPREAD * special.ndtri(qmc.Sobol(3, scramble=False).random(_SEARCH)[1:])
    best = points[np.argsort(list(map(loss, points)))[:4]]
    found = optimize.minimize(loss, best[0], method="Nelder-Mead", options={"initial_simplex": best, "xatol": 1e-2})
    always = np.array([-100.0, 0, 0])
    return np.append(found.x if found.fun < loss(always) else always, side)


def train(
    deflators: Float[ndarray, "steps paths"],
    coordinates: Float[ndarray, "steps coordinates paths"],
    is_call: Bool[ndarray, "steps"],
    parametric: bool,
) -> Rule:
    """On the last call it exercises whenever that is in the money; and never on one that too few paths reach so."""
    value, rules, count = np.zeros(deflators.shape[1]), list[Rule](), coordinates.shape[1]
    always = np.array([-100.0, 0, 0, 1]) if parametric else np.eye(len(_basis(np.zeros(count))))[0]
    for deflator, found, can_call in zip(deflators[::-1], coordinates[::-1], is_call[::-1], strict=True):
        rule, paths = Rule(np.zeros(count), np.ones(count), always, np.float64(can_call)), found[0] > 0
        if value.any() and (paths.sum() < _FEWEST or not np.isfinite(found).all()):
            rule = rule._replace(parameters=-always)
        elif can_call and value.any():
            rule = rule._replace(centre=found[:, paths].mean(-1), scale=found[:, paths].std(-1) + 1e-12)
            x, gains = rule.standardised(found[:, paths]), (deflator * found[0] - value)[paths]
            rule = rule._replace(
                parameters=_searched(x, gains) if parametric else _regressed(x, gains / deflator[paths])
            )
        value = np.where(rule.exercises(found, parametric), deflator * found[0], value)
        rules.append(rule)
    return Rule(*map(np.array, zip(*rules[::-1], strict=True)))
