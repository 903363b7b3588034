"""Records that have methods and base classes, and can still be passed to a compiled program."""

from dataclasses import dataclass, field
from typing import Any, TypeVar, dataclass_transform

import jax

Record = TypeVar("Record")


def static() -> Any:
    """Marks a field that holds no array. Each of its values gets a program of its own."""
    return field(metadata={"static": True})


@dataclass_transform(frozen_default=True, eq_default=False, field_specifiers=(static,))
def pytree(cls: type[Record]) -> type[Record]:
    """Makes a class a frozen dataclass whose fields JAX can slice, batch and differentiate."""
    return jax.tree_util.register_dataclass(dataclass(frozen=True, eq=False)(cls))
