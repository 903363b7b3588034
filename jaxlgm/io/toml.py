"""Reading a TOML file."""

import tomllib
from pathlib import Path
from typing import Any

from jaxlgm._errors import InputError
from jaxlgm.io.tables.text import decode, read_bytes


def load(path: Path) -> dict[str, Any]:
    """Returns the contents of a TOML file. A no-break space, as in text pasted from a page, counts as a space."""
    text = decode(read_bytes(path), str(path)).text
    try:
        return tomllib.loads(text.replace("\xa0", " "))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None
