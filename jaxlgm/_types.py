"""Array types that many modules share."""

from typing import Any, TypeAlias

from jax import Array
from jaxtyping import Bool, Float
from numpy import ndarray

# The array type of records that are filled in NumPy and read in JAX, or the other way round.
AnyArray: TypeAlias = Any

PerDeal = Float[ndarray, "deals"]
DealFlags = Bool[ndarray, "deals"]
PerCall = Float[Array, "calls"]  # of one deal, within a program
