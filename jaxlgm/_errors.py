"""How problems are reported: an exception when nothing can run, and notes when only some deals are affected."""

from collections.abc import Sequence
from typing import Any, NamedTuple


class InputError(ValueError):
    """An input cannot be used. The message names the place and the cause."""


class Note(NamedTuple):
    """An error or a warning about some deals."""

    rows: Any  # positions, as a list or an array
    text: str | Sequence[str]  # one for all the rows, or one for each
    column: str | None = None
    fatal: bool = True
