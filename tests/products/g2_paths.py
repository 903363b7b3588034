"""A Monte Carlo of G2++ in the risk-neutral measure on a flat curve, from the formulas of Brigo and Mercurio.

It takes nothing from the package.
"""

from itertools import pairwise

import numpy as np
import QuantLib as ql
from numpy.polynomial.legendre import legvander, legvander2d
from scipy.stats import norm, qmc

from tests import quantlib
from tests.markets import TODAY
from tests.quantlib import BOND, TARGET

RATE = 0.03
NODES, WEIGHTS = np.polynomial.legendre.leggauss(32)


def years(date):
    return (date.to_date() - TODAY).days / 365


def fixing_date(start):
    return TARGET.advance(start, -2, ql.Days)


class G2Paths:
    """The states and the discount factors on some dates, in several independently scrambled sets of Sobol paths."""

    def __init__(self, dates, kappas, sigmas, correlation, paths=1 << 13, sets=8):
        self.kappas, self.sets = np.array(kappas), sets
        self.vols = np.outer(sigmas, sigmas) * np.array([[1, correlation], [correlation, 1]])
        dates = sorted(set(dates))
        uniforms = np.vstack([qmc.Sobol(3 * len(dates), seed=seed).random(paths) for seed in range(sets)])
        normals = norm.ppf(uniforms).T.reshape(len(dates), 3, -1)
        now, states, integral, self.states, self.discounts = 0.0, np.zeros((2, sets * paths)), 0.0, {}, {}
        for date, draws in zip(dates, normals, strict=True):
            step, now = years(date) - now, years(date)
            variances, axes = np.linalg.eigh(self._covariance(step))
            noise = (axes * np.sqrt(np.maximum(variances, 0)))[:, ::-1] @ draws
            integral = integral + self._decay(step) @ states + noise[2]
            states = np.exp(-self.kappas * step)[:, None] * states + noise[:2]
            self.states[date] = states
            self.discounts[date] = np.exp(-RATE * now - integral - self._covariance(now)[2, 2] / 2)

    def _decay(self, time):
        return -np.expm1(-np.multiply.outer(time, self.kappas)) / self.kappas

    def _covariance(self, time):
        """Of both states and of the integral of their sum, over a time."""
        left = time * (NODES + 1) / 2
        kernels = np.concatenate(
            [np.exp(-np.outer(left, self.kappas))[..., None] * np.eye(2), self._decay(left)[:, None]], 1
        )
        return np.einsum("n,nia,ab,njb->ij", time * WEIGHTS / 2, kernels, self.vols, kernels)

    def bond(self, date, maturity):
        now, then = years(date), years(maturity)
        left, whole, past = (self._covariance(time)[2, 2] for time in (then - now, then, now))
        return np.exp(-RATE * (then - now) + (left - whole + past) / 2 - self._decay(then - now) @ self.states[date])

    def swap_rate(self, date, tenor):
        start = TARGET.advance(date, 2, ql.Days)
        dates = list(quantlib.schedule(start.ISO(), (start + ql.Period(tenor)).ISO(), "1Y"))
        annuity = sum(BOND.yearFraction(begin, end) * self.bond(date, end) for begin, end in pairwise(dates))
        return (self.bond(date, dates[0]) - self.bond(date, dates[-1])) / annuity

    def with_calls(self, exercises):
        """The payoff on each path of the right to take one of some discounted sums, by Longstaff and Schwartz."""
        value = 0.0
        for date, exercise in sorted(exercises.items(), reverse=True):
            gain = (exercise - value) / self.discounts[date]
            value = np.where(self.regression(gain, date) > 0, exercise, value)
        return value

    def regression(self, values, date):
        """The part of some values that the states on a date explain."""
        basis = self._basis(date)
        return basis @ np.linalg.solve(basis.T @ basis, values @ basis)

    def _basis(self, date):
        """Polynomials in the ranks of the first state, and of the part of the second that is independent of it."""
        x, y = self.states[date]
        y = y - x * (x @ y) / (x @ x)
        if not self.vols[1, 1]:
            return legvander(2 * norm.cdf(x / x.std()) - 1, 16)
        return legvander2d(2 * norm.cdf(x / x.std()) - 1, 2 * norm.cdf(y / y.std()) - 1, (12, 5))

    def mean_and_error(self, payoffs):
        means = payoffs.reshape(self.sets, -1).mean(1)
        return means.mean(), means.std(ddof=1) / np.sqrt(self.sets)
