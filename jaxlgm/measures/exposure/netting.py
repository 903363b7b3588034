"""One netting set: its exposure after collateral, the profile of that, and its adjustments for credit."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int
from numpy import ndarray

from jaxlgm._types import AnyArray
from jaxlgm.calibration.survival import hazard
from jaxlgm.market.credit import Credit
from jaxlgm.market.curves import Curve

OnPaths = Float[AnyArray, "days paths"]  # on every day that is simulated, and discounted to today


class Agreement(NamedTuple):
    """The terms of a netting set. A threshold of infinity means that no collateral is posted."""

    counterparty: str | None = None  # an issuer of the market
    threshold: float = np.inf  # of the counterparty: it posts what the set is worth to us beyond this
    own_threshold: float = np.inf
    margin_days: int = 0  # the margin period of risk


class Netting(NamedTuple):
    """An agreement on the days of a simulation, for a program."""

    times: Float[AnyArray, "dates"]  # of the profile
    now: Int[AnyArray, "dates"]  # the place of each among the days
    lagged: Int[AnyArray, "dates"]  # that of the last margin call which has been met by then
    discounts: Float[AnyArray, "dates"]  # today's discount factor to that call
    posts: Float[AnyArray, "2"]  # one or zero, for the counterparty and for us
    thresholds: Float[AnyArray, "2"]

    def collateral(self, values: OnPaths, deflators: OnPaths) -> Float[Array, "dates paths"]:
        """Returns the collateral that we hold. It earns the overnight rate, so its discounted value stands still."""
        discount = self.discounts[:, None] * deflators[self.lagged]
        theirs, ours = (
            posts * jnp.maximum(sign * values[self.lagged] - threshold * discount, 0)
            for sign, posts, threshold in zip((1, -1), self.posts, self.thresholds, strict=True)
        )
        return theirs - ours

    def exposures(self, values: OnPaths, deflators: OnPaths) -> Float[Array, "dates paths"]:
        """Returns what the set is worth to us beyond its collateral."""
        return values[self.now] - self.collateral(values, deflators)


class Profile(NamedTuple):
    """The columns of one netting set's profile."""

    mean: Float[ndarray, "dates"]
    epe: Float[ndarray, "dates"]
    ene: Float[ndarray, "dates"]
    pfe: Float[ndarray, "dates"]
    standard_error: Float[ndarray, "dates"]
    pfe_error: Float[ndarray, "dates"]


def profile(
    exposures: Float[ndarray, "dates paths"], discounts: Float[ndarray, "dates paths"], quantile: float
) -> Profile:
    """Returns the statistics of discounted exposures, given the discount factor along each path.

    The error of a quantile is half the gap between those that are one standard error of its rank away.
    """
    positive, negative = np.maximum(exposures, 0), np.maximum(-exposures, 0)
    rank_error = np.sqrt(quantile * (1 - quantile) / exposures.shape[1])
    ranks = np.clip([quantile - rank_error, quantile, quantile + rank_error], 0, 1)
    below, pfe, above = np.quantile(positive / discounts, ranks, axis=1)
    epe, ene = positive.mean(1), negative.mean(1)
    errors = np.max([standard_error(figure) for figure in (exposures, positive, negative)], 0)
    return Profile(epe - ene, epe, ene, pfe, errors, pfe_error=(above - below) / 2)


def standard_error(by_path: Float[ndarray, "*figures paths"]) -> Float[ndarray, "*figures"]:
    """Returns the standard error of a mean over paths. Only their antithetic pairs are independent."""
    pairs = (by_path[..., ::2] + by_path[..., 1::2]) / 2
    return np.asarray(pairs.std(-1, ddof=1) / np.sqrt(pairs.shape[-1]))


class Adjustment(NamedTuple):
    """The loss from one party's default, with its slopes."""

    by_path: Float[AnyArray, "paths"]  # their mean is the adjustment
    is_valid: AnyArray  # the party's quotes have a hazard rate
    by_values: OnPaths
    by_deflators: OnPaths
    by_spreads: Float[AnyArray, "quotes"]
    by_discounting: Float[AnyArray, "knots powers"]
    share_weights: OnPaths  # times a deal's values, they sum to its share


def adjustment(
    netting: Netting, sign: Array, credit: Credit, discounting: Curve, days: Array, values: OnPaths, deflators: OnPaths
) -> Adjustment:
    """Returns the CVA if `sign` is +1 and `credit` is the counterparty's, or the DVA if it is −1 and that is ours.

    Default is independent of rates, and between two dates it meets the mean of their exposures. `days` are in years.

    For the shares, collateral is split among the deals as their values were when it was called. The exposure is then
    proportional to the deals' values, so their shares add up (Pykhtin and Rosen, "Pricing counterparty risk at the
    trade level and credit valuation adjustment allocations").
    """

    def losses(exposures: Array, spreads: Array, curve: Curve) -> tuple[Array, Array]:
        integral, is_valid = hazard(credit._replace(spreads=spreads), curve)
        defaults = -jnp.diff(jnp.exp(-integral.at(netting.times)))
        weights = (1 - credit.recovery) * (jnp.pad(defaults, (1, 0)) + jnp.pad(defaults, (0, 1))) / 2
        return (weights[:, None] * jnp.where(sign * exposures > 0, sign * exposures, 0)).sum(0), is_valid

    def mean_loss(values: Array, deflators: Array, spreads: Array, coefficients: Array) -> tuple[Array, tuple]:
        curve = discounting._replace(coefficients=coefficients)
        exposures = netting._replace(discounts=curve.discount(days[netting.lagged])).exposures(values, deflators)
        by_path, is_valid = losses(exposures, spreads, curve)
        return by_path.mean(), (by_path, is_valid)

    def mean_loss_in_proportion(moved: Array) -> Array:
        lagged = values[netting.lagged]
        ratio = netting.collateral(values, deflators) / jnp.where(lagged != 0, lagged, 1)
        exposures = moved[netting.now] - lax.stop_gradient(ratio) * moved[netting.lagged]
        by_path, _ = losses(exposures, credit.spreads, discounting)
        return by_path.mean()

    slopes, (by_path, is_valid) = jax.grad(mean_loss, (0, 1, 2, 3), has_aux=True)(
        values, deflators, credit.spreads, discounting.coefficients
    )
    by_values, by_deflators, by_spreads, by_discounting = slopes
    share_weights = jax.grad(mean_loss_in_proportion)(values)
    return Adjustment(by_path, is_valid, by_values, by_deflators, by_spreads, by_discounting, share_weights)
