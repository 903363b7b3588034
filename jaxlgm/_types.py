"""The array type of records that are filled in NumPy and read in JAX, or the other way round."""

from typing import Any, TypeAlias

AnyArray: TypeAlias = Any
