"""TOML settings, checked against a schema."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, TypeVar, get_args, get_origin

import msgspec

from jaxlgm._errors import InputError
from jaxlgm.io.tables.text import decode, read_bytes
from jaxlgm.parsers import values

T = TypeVar("T")


def load(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(decode(read_bytes(path), str(path))[0].replace("\xa0", " "))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None


def convert(data: Any, schema: type[T], place: str) -> T:
    """Checks one section. Where a number is wanted, text such as "3%" will do."""
    fields = {field.name: field.type for field in msgspec.structs.fields(schema)}  # type: ignore[arg-type]
    if not isinstance(data, Mapping):
        raise InputError(f"{place}: expected a section with {', '.join(fields)}")
    data = dict(data)
    for name, value in data.items():
        if name not in fields:
            hint = values.suggestion(name, fields, 0.6) or f"; the settings here are {', '.join(fields)}"
            raise InputError(f"{place}: unknown setting {name}{hint}")
        if isinstance(value, str) and get_origin(fields[name]) is Literal:
            choices = {values.key(each): each for each in get_args(fields[name])}
            if values.key(value) not in choices:
                raise InputError(f"{place}: {name} = {value!r} is not one of {', '.join(choices.values())}")
            data[name] = choices[values.key(value)]
        if isinstance(value, str) and fields[name] in (float, float | None):
            try:
                data[name] = values.number(value)
            except ValueError as error:
                raise InputError(f"{place}, {name}: {error}") from None
    try:
        return msgspec.convert(data, schema)
    except (msgspec.ValidationError, InputError) as error:
        raise InputError(f"{place}: {str(error).replace('$.', '').replace('Object missing', 'missing')}") from None
