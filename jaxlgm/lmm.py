"""Formulas that go with the market models: skewed vanilla options, and the convexity of a future.

They work on NumPy arrays. Importing `jaxlgm` does not import this module, so use `from jaxlgm import lmm`.
"""

from jaxlgm.models.lmm.formulas import cev_value, displaced_diffusion, futures_rate, mixture_value

__all__ = ["cev_value", "displaced_diffusion", "futures_rate", "mixture_value"]
