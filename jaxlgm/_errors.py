"""How problems are reported: an exception when nothing can run, and notes when only some deals are affected."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple


class InputError(ValueError):
    """An input cannot be used. The message names the place and the cause."""


class Note(NamedTuple):
    """An error or a warning about some deals."""

    rows: Any  # positions, as a list or an array
    text: str | Sequence[str]  # one for all the rows, or one for each
    column: str | None = None
    fatal: bool = True

    def texts(self) -> Sequence[str]:
        return [self.text] * len(self.rows) if isinstance(self.text, str) else self.text

    def without(self, rows: Any) -> "Note":
        left_out = set(rows)
        kept = [(row, text) for row, text in zip(self.rows, self.texts(), strict=True) if row not in left_out]
        return self._replace(rows=[row for row, _ in kept], text=[text for _, text in kept])


def failed(notes: Iterable[Note], deals: int) -> Any:
    """Whether each deal has an error."""
    import numpy as np  # the command's help must not wait for it

    found = np.zeros(deals, bool)
    for note in notes:
        found[note.rows] |= note.fatal
    return found
