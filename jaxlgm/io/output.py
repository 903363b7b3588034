"""Writing result files."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import polars as pl

from jaxlgm._errors import InputError


def check_destination(path: Path, *inputs: Path) -> None:
    """Fails now, not after a long run."""
    if path.resolve() in [each.resolve() for each in inputs]:
        raise InputError(f"{path}: is one of the inputs; write the results elsewhere")
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"{path}: " + ("is a folder" if path.is_dir() else f"the folder {path.parent} does not exist"))


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A draft that takes the file's place only once it is whole."""
    is_stream = path.exists() and not path.is_file()
    target = path if is_stream else path.resolve()
    draft = target if is_stream else target.with_name(f".{target.name}.{os.getpid()}.part")
    try:
        yield draft
        if not is_stream:
            draft.replace(target)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None
    finally:
        if not is_stream and draft.exists():
            draft.unlink()


def write_table(table: pl.DataFrame, path: Path) -> None:
    with replacing(path) as draft, draft.open("wb") as file:
        table.write_csv(file)
