"""Finds a column under the header that its author gave it, and reads any unit in that header."""

import re
from collections.abc import Mapping, Sequence

from jaxlgm.parsers import values

# What may follow a column's name. A currency is passed over, so it is in no group. ATM looks like one but is not.
_UNIT_SUFFIX = re.compile(
    r"(?<=[A-Za-z])(?:"
    r"\s*(%)"  # Rate %
    r"|[\s_]+((?i:bps?|percent|pct))"  # rate_bp
    r"|\s*[(\[](?:in )?(?:((?i:%|bps?|k|'000|000s|m[mn]?|mio))|(?!ATM)[A-Z]{3}|[$€£¥])[)\]]"  # Par (m), Par (EUR)
    r")$"
)
_POWERS_OF_TEN = {
    **dict.fromkeys(["%", "percent", "pct"], -2),
    **dict.fromkeys(["bp", "bps"], -4),
    **dict.fromkeys(["k", "'000", "000s"], 3),
    **dict.fromkeys(["m", "mm", "mn", "mio"], 6),
}


def header_key(header: str) -> str:
    """Returns the `values.key` of a header without its unit."""
    return values.key(_UNIT_SUFFIX.sub("", header))


def headers_by_key(headers: Sequence[str], aliases: Mapping[str, str], fallbacks: Mapping[str, str]) -> dict[str, str]:
    """Returns the header to read for each name, under the name's `values.key`.

    `aliases` gives other headers for some names, with commas between. One is taken only if the table has neither the
    proper name nor a second alias of it. `fallbacks` are tried in turn, for a name that still has no header.
    """
    by_key = {header_key(header): header for header in headers}
    for name, other_names in aliases.items():
        candidates = [by_key[key] for key in map(values.key, other_names.split(",")) if key in by_key]
        if len(candidates) == 1:
            by_key.setdefault(values.key(name), candidates[0])
    for name, other_names in fallbacks.items():
        for key in map(values.key, other_names.split(",")):
            if key in by_key:
                by_key.setdefault(values.key(name), by_key[key])
    return by_key


def header_unit(header: str) -> int | None:
    """Returns the unit that a header ends in as a power of ten, such as −2 for "Rate (%)", or None if it has none."""
    suffix = _UNIT_SUFFIX.search(header)
    if suffix is None:
        return None
    unit = "".join(suffix.groups(default=""))
    return _POWERS_OF_TEN.get(unit.lower())
