"""A user's own model with one Gaussian state."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxlgm._programs import UserCode
from jaxlgm._types import PerCall
from jaxlgm.calibration.problem import Problem
from jaxlgm.calibration.strategy import Given, Strikes
from jaxlgm.engines.flows.engine import lay_out_on_flows
from jaxlgm.extensions.quadrature import calibrate_by_quadrature
from jaxlgm.extensions.terms import Term, column_of
from jaxlgm.gaussian.state import hull_white_h
from jaxlgm.interfaces import model as toolkit
from jaxlgm.interfaces.resolver import Options, Part, Resolver
from jaxlgm.models.lgm import LgmCalibrator
from jaxlgm.pricing.payoffs import Calibrated, Calibrator, Check

Values = Float[Array, "*shape"]
Terms = Mapping[str, Float[Array, ""]]


class Model:
    """A model with one state x, which is Gaussian with no drift and has the variance ζ(t).

    Give a subclass a `name` and any `terms`, and override `H`, `growth` or both. ζ is calibrated to the swaptions of
    each deal's strategy. Both methods are JAX, work element by element, and are given the deal's `terms`, which always
    include "mean_reversion".

    Attributes:
        name: Its value of the setting `model`.
        terms: Its parameters, each with a default that a deal's column overrides. Each gets a row in the risk table.

    Example:
        >>> class Hyperbolic(Model):
        ...     name = "hyperbolic"
        ...
        ...     def H(self, time, terms):
        ...         return jnp.log1p(terms["mean_reversion"] * time) / terms["mean_reversion"]
    """

    name: str
    terms: Sequence[Term] = ()

    def H(self, time: Values, terms: Terms) -> Values:
        """Returns how much a flow at each time, in years from today, is exposed to the state. It must rise.

        By default it is Hull-White's. A model that overrides only this is still LGM, and so prices every product.
        """
        return hull_white_h(terms["mean_reversion"], time)

    def growth(self, state: Values, zeta: Values, H: Values, terms: Terms) -> Values:
        """Returns what a flow that is worth one today is worth in units of the numeraire, given its `H` and a state.

        For there to be no arbitrage it must be a martingale that starts at one; a deal fails if its mean is not one. By
        default it is LGM's. A model that overrides it prices options on plain swaps, and users' own payoffs.
        """
        return jnp.exp(-H * state - H**2 * zeta / 2)


@dataclass(frozen=True, eq=False)
class UserModel(toolkit.Model):
    """A user's model under the settings of one run."""

    model: UserCode[Model]

    @property
    def name(self) -> str:  # type: ignore[override]  # one class serves every user's model
        return self.model.code.name

    @property
    def parameters(self) -> tuple[toolkit.Parameter, ...]:  # type: ignore[override]
        return tuple(toolkit.Parameter(column_of(term), term.name, term.bump) for term in self.model.code.terms)

    def objections(self, deals: toolkit.DealTraits) -> Iterator[toolkit.Objection]:
        strategy = deals.strategy
        if strategy.given != (Given.KAPPA,):
            yield toolkit.Objection(f"the model {self.name} gives H, so its strategy must be one series with no curve")
        elif not self._is_lgm and deals.needs_lgm:
            yield toolkit.Objection(f"the model {self.name} has its own growth, so it prices options on swaps only")
        elif not self._is_lgm and (strategy.strikes is Strikes.BOUNDARY or strategy.amortizer.is_basket):
            yield toolkit.Objection("boundary strikes and baskets are for LGM")

    def lay_out(self, resolver: Resolver, options: Options) -> Iterator[Part]:
        calibrator = _WithOwnH(self.model) if self._is_lgm else _WithOwnGrowth(self.model)
        return lay_out_on_flows(resolver, self, options, calibrator)

    @property
    def _is_lgm(self) -> bool:
        return type(self.model.code).growth is Model.growth


class _UserH(NamedTuple):
    """A model's H for one deal."""

    model: Model
    terms: Terms

    def at(self, time: Values) -> Values:
        return self.model.H(time, self.terms)


@dataclass(frozen=True)
class _WithOwnH(Calibrator):
    """LGM's calibration, with a user's H."""

    is_lgm = True

    model: UserCode[Model]

    def calibrate(self, problem: Problem, shifts: PerCall) -> Calibrated:
        terms = {"mean_reversion": problem.parameters.mean_reversion, **problem.parameters.of_model}
        H = _UserH(self.model.code, terms)
        calibrated = self._calibrated(replace(problem, own_H=H), shifts, terms)

        times = jnp.append(problem.flows.dates.start, problem.flows.dates.later)
        _, slopes = jax.jvp(H.at, (times,), (jnp.ones_like(times),))
        cause = f"the H of the model {self.model.code.name} does not rise over the deal's life"
        return calibrated._replace(checks=(Check(~(slopes > 0).all(), cause, None, fatal=True), *calibrated.checks))

    def _calibrated(self, problem: Problem, shifts: PerCall, terms: Terms) -> Calibrated:
        return LgmCalibrator().calibrate(problem, shifts)


@dataclass(frozen=True)
class _WithOwnGrowth(_WithOwnH):
    """A calibration by quadrature, with a user's H and growth."""

    is_lgm = False

    def _calibrated(self, problem: Problem, shifts: PerCall, terms: Terms) -> Calibrated:
        return calibrate_by_quadrature(problem, shifts, self.model, dict(terms))
