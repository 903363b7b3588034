"""An option on paths in two currencies."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int

from jaxlgm.models.lmm.dynamics.evolution import PerPath
from jaxlgm.models.lmm.dynamics.repricing import Vanillas, VanillaValues
from jaxlgm.models.lmm.paths.bermudan import Amounts, Coordinates, exercise_coordinates
from jaxlgm.products.cross_currency.joint_model import CrossModel, CrossState


class TwoCurrencies(NamedTuple):
    model: CrossModel
    domestic: Amounts
    foreign: Amounts
    held: Float[Array, ""]

    def seen(self, state: CrossState, step: Int[Array, ""]) -> tuple[PerPath, Coordinates]:
        own = exercise_coordinates(self.model.domestic, state.domestic, step, self.domestic)
        other = exercise_coordinates(self.model.foreign, state.foreign, step, self.foreign)
        coordinates = jnp.stack(
            [own[0] + state.exchange * other[0], own[1], own[2], other[1], other[2], state.exchange]
        )
        return self.model.domestic.deflator(state.domestic, step), coordinates

    def repriced(self, state: CrossState, step: Int[Array, ""], vanillas: tuple[Vanillas, ...]) -> list[VanillaValues]:
        """Foreign claims are converted on each path and back at spot, so they check the exchange rate's drift too."""
        deflator = self.model.domestic.deflator(state.domestic, step)
        currencies = [
            (self.model.domestic, state.domestic, deflator),
            (self.model.foreign, state.foreign, deflator * state.exchange / self.model.spot),
        ]
        return [each.on_paths(*currency, step) for each, currency in zip(vanillas, currencies, strict=False)]
