"""Records that have methods and base classes, and can still be passed to a compiled program."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, fields
from typing import Any, TypeVar, dataclass_transform

import jax

Record = TypeVar("Record")


def static() -> Any:
    """Marks a field that holds no array. Each of its values gets a program of its own."""
    return field(metadata={"static": True})


@dataclass_transform(frozen_default=True, eq_default=False, field_specifiers=(static,))
def pytree(cls: type[Record]) -> type[Record]:
    """Makes a class a frozen dataclass whose fields JAX can slice, batch and differentiate.

    JAX's own `register_dataclass` will not do. It holds the trees of two classes with like fields to be equal, so a
    program that was compiled for one would be run for the other. Here the class is part of a tree's structure.
    """
    record: Any = dataclass(frozen=True, eq=False)(cls)
    fixed_names = [declared.name for declared in fields(record) if declared.metadata.get("static")]
    array_names = [declared.name for declared in fields(record) if not declared.metadata.get("static")]

    def flatten(instance: Record) -> tuple[list[object], tuple[Hashable, ...]]:
        arrays = [getattr(instance, name) for name in array_names]
        return arrays, (record, *(getattr(instance, name) for name in fixed_names))

    def unflatten(structure: tuple[Hashable, ...], arrays: Iterable[object]) -> Record:
        _, *fixed = structure
        return record(**dict(zip(fixed_names, fixed, strict=True)), **dict(zip(array_names, arrays, strict=True)))

    jax.tree_util.register_pytree_node(record, flatten, unflatten)
    return record
