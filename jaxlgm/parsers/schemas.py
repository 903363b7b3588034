"""A section of settings, checked against a schema."""

from collections.abc import Mapping, Sequence
from typing import Literal, TypeVar, get_args, get_origin

import msgspec
import numpy as np

from jaxlgm._errors import InputError
from jaxlgm.parsers import objects, values

T = TypeVar("T")

# How alike a setting must be to an unknown one to be suggested. It is difflib's default, and looser than for a cell,
# as a judgement that among so few names a loose match is seldom the wrong one.
_LEAST_LIKENESS = 0.6


def convert(data: object, schema: type[T], place: str) -> T:
    """Returns one section as an instance of `schema`, a msgspec Struct. Any error begins with `place`.

    Where a number is wanted, text such as "3%" will do. One of a few fixed words may be in any case or spacing.
    NumPy's numbers and arrays will do for Python's numbers and lists.
    """
    types = _field_types(schema)
    if not isinstance(data, Mapping):
        raise InputError(f"{place}: expected a section with {', '.join(types)}")
    settings = dict(data)
    for name, value in data.items():
        if name not in types:
            hint = values.suggestion(name, types, _LEAST_LIKENESS)
            if not hint:
                hint = f"; the settings here are {', '.join(types)}"
            raise InputError(f"{place}: unknown setting {name}{hint}")
        if isinstance(value, str) and get_origin(types[name]) is Literal:
            settings[name] = _choice(value, get_args(types[name]), name, place)
        elif isinstance(value, str) and types[name] in (float, float | None):
            try:
                settings[name] = values.number(value)
            except ValueError as error:
                raise InputError(f"{place}, {name}: {error}") from None
        elif get_origin(types[name]) is list and objects.is_list(value):
            settings[name] = list(value)
        elif types[name] in (float, float | None) and isinstance(number := objects.on_host(value), np.number):
            settings[name] = number.item()
    try:
        return msgspec.convert(settings, schema)
    except (msgspec.ValidationError, InputError) as error:
        cause = str(error).replace("$.", "").replace("Object missing", "missing")  # msgspec speaks in JSON's terms
        raise InputError(f"{place}: {cause}") from None


def _field_types(schema: type) -> dict[str, object]:
    return {field.name: field.type for field in msgspec.structs.fields(schema)}


def _choice(text: str, choices: Sequence[str], name: str, place: str) -> str:
    """Returns the choice that a setting's text spells, in any case or spacing."""
    by_key = {values.key(choice): choice for choice in choices}
    if values.key(text) not in by_key:
        raise InputError(f"{place}: {name} = {text!r} is not one of {', '.join(by_key.values())}")
    return by_key[values.key(text)]
