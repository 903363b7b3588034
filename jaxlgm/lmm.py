"""Formulas that go with the market models. Importing jaxlgm does not import this."""

from jaxlgm.models.lmm.formulas import cev_value, displaced_diffusion, futures_rate, mixture_value

__all__ = ["cev_value", "displaced_diffusion", "futures_rate", "mixture_value"]
