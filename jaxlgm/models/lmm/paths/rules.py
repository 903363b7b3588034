"""Rules of exercise, trained backward on a set of paths.

On each date a rule is a function of a path's coordinates, its *gain*, which is positive where it exercises. The gain is
either a regression, or a signed distance from a parametric boundary. Rules are trained in NumPy and followed in JAX.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from numpy import ndarray
from scipy import optimize, special
from scipy.stats import qmc

from jaxlgm._types import AnyArray

Coordinates = Float[AnyArray, "coordinates paths"]
PerPath = Float[AnyArray, "paths"]
Parameters = Float[ndarray, "parameters"]

# The rows of a path's coordinates on a date. Any others come after these.
EXERCISE_VALUE, _SHORTEST_FORWARD, _NEXT_SWAP_RATE = range(3)

# A rule reads no coordinate as further than this many deviations from its mean, since a polynomial is wild beyond the
# paths that it was fitted on. It is a judgement, which leaves about 3 in 1,000 of a normal coordinate's values outside.
_FURTHEST = 3.0
# A date is trained only if this many paths are in the money. It is a judgement: a few for each term of the regression.
_FEWEST_PATHS = 50
_LEAST_DEVIATION = 1e-12  # added to a deviation that is a divisor, in case all the paths agree

# The regression. All three are judgements, between following the gain closely and fitting the paths' noise.
_VALUE_DEGREE = 4  # of the polynomial in the exercise's value
_LEAST_SINGULAR_VALUE = 1e-4  # as a share of the largest; the terms are nearly collinear, so smaller ones are dropped
_NEAR_BOUNDARY = 0.5  # the fitted gain, in its own deviations, at which a path counts half as much as on the boundary

# The parametric boundary, whose free parameters are a level, a slope and a bend.
_LARGEST_BEND = 0.2  # which keeps the hyperbola's denominator at or above 1 − 0.2 · _FURTHEST = 0.4
_ALWAYS = np.array([-100.0, 0.0, 0.0])  # a level so far beyond _FURTHEST that every path exercises
# The search for a first simplex takes normal points with this mean and these deviations. They, the number of points
# and the tolerance are judgements, between the time of training and the last fraction of a rule's value.
_SEARCH_CENTRE = np.array([0.5, 0.0, 0.0])
_SEARCH_SPREAD = np.array([1.0, 0.4, 0.05])
_SEARCH_POINTS = 64
_SIMPLEX_TOLERANCE = 1e-2


class Rule(NamedTuple):
    """When to exercise, on one date or on each."""

    centre: Float[AnyArray, "*steps coordinates"]  # the mean over the training paths that were in the money
    scale: Float[AnyArray, "*steps coordinates"]  # their deviation
    parameters: Float[AnyArray, "*steps parameters"]  # of the regression or of the boundary
    is_call: Float[AnyArray, "*steps"]  # one or zero

    def exercises(self, coordinates: Coordinates, parametric: bool) -> Bool[AnyArray, "paths"]:
        """Returns whether each path exercises on one date, in NumPy or JAX. None does so out of the money."""
        scores = self.standardised(coordinates)
        gain = _boundary_gain(scores, self.parameters) if parametric else _regression_gain(scores, self.parameters)
        return (gain > 0) & (coordinates[EXERCISE_VALUE] > 0) & (self.is_call > 0)

    def standardised(self, coordinates: Coordinates) -> Coordinates:
        """Returns the coordinates as scores: deviations from their centre, of at most `_FURTHEST`.

        A far path is drawn in along its own direction, since the coordinates are nearly collinear.
        """
        scores = (coordinates - self.centre[:, None]) / self.scale[:, None]
        excess = abs(scores).max(0) / _FURTHEST
        return scores / excess.clip(1, None)


def train(
    deflators: Float[ndarray, "steps paths"],
    coordinates: Float[ndarray, "steps coordinates paths"],
    is_call: Bool[ndarray, "steps"],
    parametric: bool,
) -> Rule:
    """Returns a rule for every date, each trained on what the later dates' rules give on the same paths."""
    later_values = np.zeros(deflators.shape[1])  # today's, of following the rule from the next date on
    rules = []
    for step in reversed(range(len(is_call))):
        rule = _train_date(deflators[step], coordinates[step], later_values, is_call[step], parametric)
        payoffs = deflators[step] * coordinates[step, EXERCISE_VALUE]
        later_values = np.where(rule.exercises(coordinates[step], parametric), payoffs, later_values)
        rules.append(rule)
    rules.reverse()
    return Rule(*(np.array(by_step) for by_step in zip(*rules, strict=True)))


def _train_date(
    deflator: PerPath, coordinates: Coordinates, later_values: PerPath, is_call: bool, parametric: bool
) -> Rule:
    """Returns the rule for one date.

    Where going on is worth nothing, as on the last call, it exercises whenever that is in the money. Otherwise it never
    exercises on a date on which too few paths are in the money to train it.
    """
    count = len(coordinates)
    always = _always_parameters(count, parametric)
    rule = Rule(centre=np.zeros(count), scale=np.ones(count), parameters=always, is_call=np.float64(is_call))
    if not later_values.any():
        return rule
    in_the_money = coordinates[EXERCISE_VALUE] > 0
    if in_the_money.sum() < _FEWEST_PATHS or not np.isfinite(coordinates).all():
        return rule._replace(parameters=-always)  # whose gain is negative everywhere
    if not is_call:
        return rule

    sample = coordinates[:, in_the_money]
    rule = rule._replace(centre=sample.mean(-1), scale=sample.std(-1) + _LEAST_DEVIATION)
    scores = rule.standardised(sample)
    gains = (deflator * coordinates[EXERCISE_VALUE] - later_values)[in_the_money]
    if parametric:
        return rule._replace(parameters=_fit_boundary(scores, gains))
    return rule._replace(parameters=_fit_regression(scores, gains / deflator[in_the_money]))


def _always_parameters(coordinate_count: int, parametric: bool) -> Parameters:
    """Returns parameters whose gain is positive everywhere."""
    if parametric:
        return np.append(_ALWAYS, 1)
    constant_only = np.zeros(len(_terms(np.zeros(coordinate_count))))
    constant_only[0] = 1
    return constant_only


def _terms(scores: Coordinates) -> list[PerPath]:
    """Returns the regression's terms, of which the first is the constant.

    They are the powers of the exercise's value, and each other coordinate alone, squared, and times that value.
    """
    value, *others = scores
    terms = [value**power for power in range(_VALUE_DEGREE + 1)]
    for other in others:
        terms += [other, other**2, other * value]
    return terms


def _regression_gain(scores: Coordinates, coefficients: Float[AnyArray, "parameters"]) -> PerPath:
    """Returns the regression's estimate of what exercising gains over going on."""
    return sum(coefficient * term for coefficient, term in zip(coefficients, _terms(scores), strict=True))


def _fit_regression(scores: Coordinates, gains: PerPath) -> Parameters:
    """Returns the coefficients of Longstaff and Schwartz's regression of the gains.

    Only the sign of the fit matters, so it is repeated with more weight on the paths near its boundary.
    """
    terms = np.transpose(_terms(scores))
    first_fit = terms @ _least_squares(terms, gains)
    distances = first_fit / _NEAR_BOUNDARY / (first_fit.std() + _LEAST_DEVIATION)
    weights = 1 / np.sqrt(1 + distances**2)
    return _least_squares(terms * weights[:, None], gains * weights)


def _least_squares(terms: Float[ndarray, "paths parameters"], targets: PerPath) -> Parameters:
    return np.linalg.lstsq(terms, targets, rcond=_LEAST_SINGULAR_VALUE)[0]


def _boundary_gain(scores: Coordinates, parameters: Float[AnyArray, "4"]) -> PerPath:
    """Returns how far the next swap rate is beyond the boundary, on the side that exercises.

    The boundary is Jäckel's hyperbola (equation 145) between the shortest forward and the next swap rate, solved for
    the second. The side is 1 if high rates exercise, and −1 if low ones do.
    """
    level, slope, bend, side = parameters
    forward = scores[_SHORTEST_FORWARD]
    hyperbola = slope * forward / (1 + bend.clip(-_LARGEST_BEND, _LARGEST_BEND) * forward)
    return side * (scores[_NEXT_SWAP_RATE] - hyperbola) - level


def _fit_boundary(scores: Coordinates, gains: PerPath) -> Parameters:
    """Returns the parameters of the boundary whose exercises gain the most.

    It makes a low-discrepancy search, and then runs a downhill simplex from the best points.
    """
    side = np.sign((scores[EXERCISE_VALUE] * scores[_NEXT_SWAP_RATE]).mean())

    def loss(free_parameters: Parameters) -> float:
        exercises = _boundary_gain(scores, np.append(free_parameters, side)) > 0
        return -gains @ exercises

    dimensions = len(_SEARCH_CENTRE)
    uniforms = qmc.Sobol(dimensions, scramble=False).random(_SEARCH_POINTS)[1:]  # the first is zero, with no quantile
    points = _SEARCH_CENTRE + _SEARCH_SPREAD * special.ndtri(uniforms)
    ranking = np.argsort([loss(point) for point in points])
    simplex = points[ranking[: dimensions + 1]]
    options = {"initial_simplex": simplex, "xatol": _SIMPLEX_TOLERANCE}
    minimum = optimize.minimize(loss, simplex[0], method="Nelder-Mead", options=options)
    best = minimum.x if minimum.fun < loss(_ALWAYS) else _ALWAYS
    return np.append(best, side)
