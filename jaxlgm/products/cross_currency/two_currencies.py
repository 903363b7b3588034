"""An option on paths in two currencies."""

from typing import NamedTuple

import jax.numpy as jnp

from jaxlgm.models.lmm.dynamics.evolution import Step
from jaxlgm.models.lmm.dynamics.repricing import Vanillas, VanillaValues
from jaxlgm.models.lmm.dynamics.structure import Scalar
from jaxlgm.models.lmm.paths.bermudan import Amounts, Observation, exercise_coordinates
from jaxlgm.products.cross_currency.joint_model import CrossModel, CrossState


class TwoCurrencies(NamedTuple):
    """A `PathOption` whose exercises deliver amounts of both domestic and foreign bonds. Its values are domestic."""

    model: CrossModel
    domestic: Amounts
    foreign: Amounts
    held: Scalar

    def seen(self, state: CrossState, step: Step) -> Observation:
        """Returns each path's deflator at the end of a step, and the coordinates that a rule of exercise reads.

        They are the exercise's whole value, the shortest forward and the next swap rate of each currency, and the
        exchange rate.
        """
        domestic_value, *domestic_rates = exercise_coordinates(self.model.domestic, state.domestic, step, self.domestic)
        foreign_value, *foreign_rates = exercise_coordinates(self.model.foreign, state.foreign, step, self.foreign)
        value = domestic_value + state.exchange * foreign_value
        coordinates = jnp.stack([value, *domestic_rates, *foreign_rates, state.exchange])
        return Observation(self.model.domestic.deflator(state.domestic, step), coordinates)

    def repriced(self, state: CrossState, step: Step, vanillas: tuple[Vanillas, ...]) -> list[VanillaValues]:
        """Returns the values of the domestic and the foreign vanillas that expire at a step's end, if any are given.

        Foreign claims are converted on each path and back at spot, so they check the exchange rate's drift too.
        """
        if not vanillas:
            return []
        domestic_claims, foreign_claims = vanillas
        domestic_deflator = self.model.domestic.deflator(state.domestic, step)
        foreign_deflator = domestic_deflator * state.exchange / self.model.spot
        return [
            domestic_claims.on_paths(self.model.domestic, state.domestic, domestic_deflator, step),
            foreign_claims.on_paths(self.model.foreign, state.foreign, foreign_deflator, step),
        ]
