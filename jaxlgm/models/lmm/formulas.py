"""Skewed vanilla formulas, and the convexity of a future, from Jäckel, "The Practicalities of Libor Market Models"."""

import math

import numpy as np
from jaxtyping import Float
from numpy import ndarray
from numpy.typing import ArrayLike
from scipy import special, stats

Values = Float[ndarray, "*shape"]


def displaced_diffusion(forward: ArrayLike, vol: ArrayLike, skew: ArrayLike, time: ArrayLike) -> tuple[Values, Values]:
    """The shift and the vol of forward + shift that give a Black `vol`, and its slope `skew` in strike, at the money.

    These are the exact forms of equations 7 to 10. The slope must be above that of a normal model.

    >>> shift, vol = displaced_diffusion(0.05, 0.2, 0.0, 5.0)  # no skew is lognormal
    >>> round(float(shift), 9), round(float(vol), 9)
    (0.0, 0.2)
    """
    half = np.multiply(vol, np.sqrt(time)) / 2
    price = 2 * special.ndtr(half) - 1
    beta = 1 + 2 * np.multiply(forward, skew) * np.sqrt(time) * stats.norm.pdf(half) / price
    if np.any(beta <= 0) or np.any(beta * price >= 1):
        raise ValueError("no displaced diffusion has this skew")
    return forward * (1 - beta) / beta, 2 * special.ndtri((1 + beta * price) / 2) / np.sqrt(time)


def mixture_value(
    forward: ArrayLike, strike: ArrayLike, time: ArrayLike, weights: ArrayLike, shifts: ArrayLike, vols: ArrayLike
) -> Values:
    """An undiscounted call on a mixture of displaced diffusions, which lie along the last axis of the last three.

    >>> round(float(mixture_value(0.05, 0.05, 1.0, [0.5, 0.5], [0.0, 0.02], [0.2, 0.1])), 6)
    0.003387
    """
    level, floor = np.expand_dims(forward, -1) + shifts, np.maximum(np.expand_dims(strike, -1) + shifts, 1e-300)
    std = np.expand_dims(np.sqrt(time), -1) * vols
    d = np.log(level / floor) / std
    calls = level * special.ndtr(d + std / 2) - (np.expand_dims(strike, -1) + shifts) * special.ndtr(d - std / 2)
    return (weights * calls).sum(-1)


def cev_value(forward: ArrayLike, strike: ArrayLike, time: ArrayLike, vol: ArrayLike, power: float) -> Values:
    """An undiscounted call when df = vol · f^power dW, absorbed at zero. The power must not be one.

    >>> round(float(cev_value(0.05, 0.05, 1.0, 0.2 * 0.05**0.5, 0.5)), 6)
    0.003984
    """
    if power == 1:
        raise ValueError("a power of one is Black's model")
    scale, degrees = (1 - power) ** 2 * np.multiply(np.square(vol), time), 1 / (1 - power)
    at_strike, at_forward = (np.power(each, 2 * (1 - power)) / scale for each in (strike, forward))
    if power < 1:
        above, below = stats.ncx2.sf(at_strike, 2 + degrees, at_forward), stats.ncx2.cdf(at_forward, degrees, at_strike)
    else:
        above, below = (
            stats.ncx2.sf(at_forward, -degrees, at_strike),
            stats.ncx2.cdf(at_strike, 2 - degrees, at_forward),
        )
    return forward * above - strike * below


def futures_rate(
    forwards: ArrayLike, accruals: ArrayLike, covariances: ArrayLike, shift: float, order: int = 4
) -> float:
    """The futures rate for the last of some forwards that span the time from today (equations 45 to 48).

    `covariances` are those of each shifted log forward with the last, up to the earlier one's fixing.
    """
    forwards, covariances = np.asarray(forwards), np.asarray(covariances)
    growth, weights = 1 + forwards * accruals, (forwards + shift) * accruals
    drift = (weights * covariances / growth).sum()
    total = sum(
        ((weights * (covariances / growth) ** k).sum() + 1.5 * (k > 1) * drift**k) / math.factorial(k)
        for k in range(1, order + 1)
    )
    beta = forwards[-1] / (forwards[-1] + shift)
    return float(forwards[-1] + (forwards[-1] + shift) * total * special.exprel(beta * total))
