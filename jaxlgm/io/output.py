"""Writing result files."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import polars as pl

from jaxlgm._errors import InputError


def check_destinations(outputs: Sequence[Path | None], inputs: Sequence[Path | None]) -> None:
    """Fails now, not after a long run."""
    taken = [path.resolve() for path in inputs if path]
    for path in filter(None, outputs):
        if path.resolve() in taken:
            raise InputError(f"{path}: is already an input or an output of this run; write the results elsewhere")
        if path.is_dir() or not path.parent.is_dir():
            raise InputError(
                f"{path}: " + ("is a folder" if path.is_dir() else f"the folder {path.parent} does not exist")
            )
        taken.append(path.resolve())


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
