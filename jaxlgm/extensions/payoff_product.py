"""A user's payoff as a product: its columns, its dates, and its claim."""

from collections.abc import Iterator
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxlgm._programs import UserCode
from jaxlgm._pytrees import pytree, static
from jaxlgm._types import AnyArray
from jaxlgm.calibration.problem import Problem
from jaxlgm.extensions.payoff_claim import UserClaim
from jaxlgm.extensions.payoffs import Payoff
from jaxlgm.extensions.terms import column_of
from jaxlgm.interfaces.columns import Number, Variant
from jaxlgm.interfaces.model import Model
from jaxlgm.interfaces.product import Product
from jaxlgm.interfaces.resolver import Options, Part, Resolver
from jaxlgm.legs.flows import strip_legs
from jaxlgm.pricing import payoffs as toolkit
from jaxlgm.pricing.claims import Claim


@dataclass(frozen=True)
class UserProduct(Product):
    """A user's payoff as a run reads and resolves it."""

    needs_lgm = False

    payoff: UserCode[Payoff]
    own_columns: tuple[Number, ...]

    @classmethod
    def of(cls, payoff: Payoff) -> "UserProduct":
        return cls(UserCode(payoff), tuple(map(column_of, payoff.terms)))

    @property
    def variants(self) -> tuple[Variant, ...]:  # type: ignore[override]  # one class serves every user's payoff
        required = tuple(column for column in self.own_columns if np.isnan(column.default))
        optional = tuple(column for column in self.own_columns if not np.isnan(column.default))
        return (Variant(self.payoff.code.name, "a user's own", has_calls=True, required=required, optional=optional),)

    def resolve(self, resolver: Resolver, model: Model) -> Iterator[Part]:
        terms = resolver.terms
        calls = resolver.calls(terms.option_sign != 0)
        options = Options(
            signs=terms.option_sign * (calls.rows.counts > 0),
            calls=calls,
            chooser=resolver.chooser(calls),
            strategy=resolver.strategy,
            payoff=_UserPayoff({column.name: terms.product[column] for column in self.own_columns}, self.payoff),
        )
        yield from model.lay_out(resolver, options)


@pytree
class _UserPayoff(toolkit.Payoff):
    terms: dict[str, Float[AnyArray, ""]]
    payoff: UserCode[Payoff] = static()

    def claim(self, problem: Problem, calibrated: toolkit.Calibrated) -> Claim:
        legs = strip_legs(problem.market.curves, problem.option.strip)
        time = problem.option.calls.expiry
        return UserClaim(
            zeta=calibrated.model.zeta,
            flows=calibrated.flows,
            annuity=legs.annuity,
            floating=legs.floating,
            to_start=problem.market.curves.discounting.discount(legs.dates.start),
            time=time,
            is_call=(jnp.arange(len(time)) < problem.option.count).astype(time.dtype),
            terms=self.terms,
            payoff=self.payoff,
        )
