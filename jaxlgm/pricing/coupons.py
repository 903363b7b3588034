"""Payoffs made of coupons that hold options. Structured swaps, caplets and the CMS products share them."""

from abc import ABC, abstractmethod
from typing import NamedTuple, Protocol

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxlgm._pytrees import pytree
from jaxlgm._types import AnyArray, DealFlags, PerCall, PerDeal
from jaxlgm.calibration.calibrate import with_padding_repeated
from jaxlgm.calibration.coupon_options import Rates, optionlets, structured_shifts, with_model_slopes
from jaxlgm.calibration.problem import FittedModel, Problem
from jaxlgm.gaussian.optionlets import Optionlets
from jaxlgm.legs.observations import Observations
from jaxlgm.pricing.claims import Claim
from jaxlgm.pricing.coupon_claims import CouponBermudan, KnownValue
from jaxlgm.pricing.payoffs import Calibrated, Payoff

PerReading = Float[Array, "observations"]


class CouponFigures(NamedTuple):
    """What the model makes of each reading of a rate."""

    annuity: PerReading
    forward: PerReading
    expected_rate: PerReading
    model_variance: PerReading  # of the rate
    variances: Float[Array, "observations 2"]  # at each of its options' strikes, after any adjuster


class ReadingDates(Protocol):
    """What the readings of any rate have, each as in `Observations`."""

    @property
    def variance_time(self) -> Float[AnyArray, "observations"]: ...

    @property
    def period_end(self) -> Float[AnyArray, "observations"]: ...

    @property
    def pay(self) -> Float[AnyArray, "observations"]: ...

    @property
    def weight(self) -> Float[AnyArray, "observations"]: ...


@pytree
class ObservedPayoff(Payoff, ABC):
    """A payoff whose coupons are set by readings of some rate."""

    count: Int[AnyArray, ""]  # of the readings; the others are padding
    observations: ReadingDates

    @property
    def is_outright(self) -> bool:
        """Whether its value is the sum of its coupons', so that with adjusters it needs no model."""
        return False

    @abstractmethod
    def figures(self, problem: Problem, calibrated: Calibrated) -> CouponFigures:
        """Returns what `explain` shows of each reading."""

    def cost(self) -> int:
        """Returns the size of the largest array that one deal of a batch needs for its readings."""
        return self.observations.pay.shape[1]

    def strike_shifts(self, problem: Problem) -> PerCall:
        """With no calls there is no exercise to follow, and the instruments have strikes of their own."""
        return jnp.zeros_like(problem.flows.dates.start)

    def is_callable(self) -> DealFlags | bool:
        return False

    def coupon_signs(self) -> PerDeal | float:
        """Returns +1 for each deal of a batch whose long position receives the coupons, and −1 if it pays them."""
        return 1.0


@pytree
class CouponPayoff(ObservedPayoff, ABC):
    """A payoff whose coupons are set by readings of the index."""

    observations: Observations

    def in_model(self, problem: Problem, model: FittedModel) -> tuple[Optionlets, Rates]:
        """Returns the coupons in a model's terms, with the market's caplet vols if the strategy adjusts them."""
        caplets = problem.market.cube("caplet") if problem.strategy.adjusted else None
        return optionlets(problem.market.curves, caplets, model, self.observations, self.count)

    def figures(self, problem: Problem, calibrated: Calibrated) -> CouponFigures:
        coupons, rates = self.in_model(problem, calibrated.model)
        at_strikes = coupons.options.variance * rates.level[:, None] ** 2
        return CouponFigures(
            annuity=coupons.annuity,
            forward=rates.forward,
            expected_rate=self.observations.plain_rate + coupons.rates(),
            model_variance=rates.variance * rates.level**2,
            variances=jnp.where(coupons.options.size != 0, at_strikes, jnp.nan),
        )


@pytree
class OutrightCoupons(CouponPayoff):
    """Coupons that nobody can cancel."""

    in_swap: Float[AnyArray, ""]  # one if they belong to a swap, and zero if they are an option

    @property
    def is_outright(self) -> bool:
        return True

    def claim(self, problem: Problem, calibrated: Calibrated) -> Claim:
        coupons, _ = self.in_model(problem, calibrated.model)
        worth = coupons.value()
        return KnownValue(calibrated.model.zeta, option=(1 - self.in_swap) * worth, held=self.in_swap * worth)


@pytree
class CallableCoupons(CouponPayoff):
    """Coupons that each exercise delivers along with its plain flows."""

    in_swap: Float[AnyArray, ""]  # how many times a long position in the option also receives them in its swap

    def strike_shifts(self, problem: Problem) -> PerCall:
        direction = problem.option.direction
        shifts = structured_shifts(problem.market.curves, self.observations, self.count, direction, problem.flows)
        return with_padding_repeated(shifts, problem.option)

    def claim(self, problem: Problem, calibrated: Calibrated) -> Claim:
        coupons, rates = self.in_model(problem, calibrated.model)
        held = self.in_swap * coupons.value()
        if problem.strategy.adjusted:
            coupons = with_model_slopes(coupons, rates)
        delivered = coupons._replace(annuity=problem.option.direction * coupons.annuity)
        return CouponBermudan(calibrated.model.zeta, calibrated.flows, self.observations.call, held, delivered)

    def is_callable(self) -> DealFlags | bool:
        return True

    def coupon_signs(self) -> PerDeal | float:
        return np.where(self.in_swap != 0, self.in_swap, 1)
