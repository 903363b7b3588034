"""Skewed vanilla formulas, and the convexity of a future, from Jäckel, "The Practicalities of Libor Market Models"."""

import math

import numpy as np
from jaxtyping import Float
from numpy import ndarray
from numpy.typing import ArrayLike
from scipy import special, stats

Values = Float[ndarray, "*shape"]

# A shifted strike that is not positive is sure to be exercised. This stands in for it in the logarithm, and is so
# small that both of Black's probabilities come to one.
_LEAST_STRIKE = 1e-300
_DRIFT_POWER_WEIGHT = 1.5  # the 3/2 of equation 48


def displaced_diffusion(forward: ArrayLike, vol: ArrayLike, skew: ArrayLike, time: ArrayLike) -> tuple[Values, Values]:
    """Returns the shift and the vol of the displaced diffusion that has a given Black vol and skew at the money.

    In a displaced diffusion, forward + shift is lognormal. These are the exact forms of equations 7 to 10. The
    arguments are broadcast together.

    Args:
        forward: The forward rate.
        vol: Black's vol at the money.
        skew: The slope of Black's vol in the strike, at the money. It must be above that of a normal model.
        time: The time to expiry, in years.

    Returns:
        The shift, and the lognormal vol of forward + shift.

    Raises:
        ValueError: If no displaced diffusion has this skew.

    Example:
        With no skew, the forward itself is lognormal.

        >>> shift, vol = displaced_diffusion(0.05, 0.2, 0.0, 5.0)
        >>> round(float(shift), 9), round(float(vol), 9)
        (0.0, 0.2)
    """
    half_deviation = np.multiply(vol, np.sqrt(time)) / 2
    price = 2 * special.ndtr(half_deviation) - 1  # at the money, per unit of the forward
    # β is forward / (forward + shift). It is one for a lognormal rate, and tends to zero for a normal one.
    beta = 1 + 2 * np.multiply(forward, skew) * np.sqrt(time) * stats.norm.pdf(half_deviation) / price
    shifted_price = beta * price  # per unit of the shifted forward, so it must be below one
    if np.any(beta <= 0) or np.any(shifted_price >= 1):
        raise ValueError("no displaced diffusion has this skew")
    shift = forward * (1 - beta) / beta
    shifted_vol = 2 * special.ndtri((1 + shifted_price) / 2) / np.sqrt(time)
    return shift, shifted_vol


def mixture_value(
    forward: ArrayLike, strike: ArrayLike, time: ArrayLike, weights: ArrayLike, shifts: ArrayLike, vols: ArrayLike
) -> Values:
    """Returns the undiscounted value of a call on a mixture of displaced diffusions.

    The diffusions lie along the last axis of `weights`, `shifts` and `vols`. Any other axes are broadcast together.

    Args:
        forward: The forward rate.
        strike: The call's strike.
        time: The time to expiry, in years.
        weights: The probability of each diffusion. They should sum to one.
        shifts: What each diffusion adds to the rate to make it lognormal.
        vols: The lognormal vol of each shifted rate.

    Returns:
        The weighted sum of the call's values under the diffusions, in the units of the forward.

    Example:
        >>> round(float(mixture_value(0.05, 0.05, 1.0, [0.5, 0.5], [0.0, 0.02], [0.2, 0.1])), 6)
        0.003387
    """
    shifted_forward = np.expand_dims(forward, -1) + shifts
    shifted_strike = np.expand_dims(strike, -1) + shifts
    deviation = np.expand_dims(np.sqrt(time), -1) * vols
    moneyness = np.log(shifted_forward / np.maximum(shifted_strike, _LEAST_STRIKE)) / deviation
    received = shifted_forward * special.ndtr(moneyness + deviation / 2)
    paid = shifted_strike * special.ndtr(moneyness - deviation / 2)
    calls = received - paid
    return (weights * calls).sum(-1)


def cev_value(forward: ArrayLike, strike: ArrayLike, time: ArrayLike, vol: ArrayLike, power: float) -> Values:
    """Returns the undiscounted value of a call under constant elasticity of variance.

    The forward f follows df = vol · f^power dW, and is absorbed at zero. The value is in terms of non-central χ²
    distributions. All the arguments but `power` are broadcast together.

    Args:
        forward: The forward rate.
        strike: The call's strike.
        time: The time to expiry, in years.
        vol: The coefficient of f^power. Black's vol at the money is about vol · forward^(power − 1).
        power: The elasticity, which must not be one.

    Returns:
        The call's value, in the units of the forward.

    Raises:
        ValueError: If the power is one, which is Black's model.

    Example:
        >>> round(float(cev_value(0.05, 0.05, 1.0, 0.2 * 0.05**0.5, 0.5)), 6)
        0.003984
    """
    if power == 1:
        raise ValueError("a power of one is Black's model")
    scale = (1 - power) ** 2 * np.multiply(np.square(vol), time)
    degrees = 1 / (1 - power)
    scaled_strike, scaled_forward = (np.power(rate, 2 * (1 - power)) / scale for rate in (strike, forward))
    # These two weights take the places of Black's N(d₁) and N(d₂).
    if power < 1:
        forward_weight = stats.ncx2.sf(scaled_strike, 2 + degrees, scaled_forward)
        strike_weight = stats.ncx2.cdf(scaled_forward, degrees, scaled_strike)
    else:
        forward_weight = stats.ncx2.sf(scaled_forward, -degrees, scaled_strike)
        strike_weight = stats.ncx2.cdf(scaled_strike, 2 - degrees, scaled_forward)
    return forward * forward_weight - strike * strike_weight


def futures_rate(
    forwards: ArrayLike, accruals: ArrayLike, covariances: ArrayLike, shift: float, order: int = 4
) -> float:
    """Returns the futures rate for the last of some forwards that span the time from today.

    This is the expansion of equations 45 to 48. It falls a little short as the rates near lognormal.

    Args:
        forwards: The forward rates of successive periods, from today to the end of the future's own period.
        accruals: The accrual of each period in years, or one for all.
        covariances: The covariance of each shifted log forward with the last, up to the earlier one's fixing.
        shift: What is added to each forward to make it lognormal.
        order: The highest power of the covariances that the expansion keeps.

    Returns:
        The last forward, plus its futures convexity.

    Example:
        Quarterly rates at 5% with a vol of 40%, all perfectly correlated, have 79 bp of convexity at five years.

        >>> covariances = [0.4**2 * quarter / 4 for quarter in range(21)]
        >>> round(futures_rate([0.05] * 21, 0.25, covariances, shift=0.0), 4)
        0.0579
    """
    forwards = np.asarray(forwards)
    covariances = np.asarray(covariances)
    growths = 1 + forwards * accruals
    shifted_interest = (forwards + shift) * accruals
    frozen_drift = (shifted_interest * covariances / growths).sum()  # of the last shifted log forward, up to its fixing

    correction = 0.0  # the paper's ε
    for power in range(1, order + 1):
        term = (shifted_interest * (covariances / growths) ** power).sum()
        if power > 1:
            term += _DRIFT_POWER_WEIGHT * frozen_drift**power
        correction += term / math.factorial(power)

    forward = forwards[-1]
    beta = forward / (forward + shift)
    return float(forward + (forward + shift) * correction * special.exprel(beta * correction))
