"""A fingerprint of the code that this process runs, taken when the package is imported.

Most modules are imported when first used. A process that lives through an upgrade may therefore run a mixture of two
versions, and what it compiles belongs to neither.
"""

import hashlib
from pathlib import Path

_PACKAGE = Path(__file__).parent
_NEVER_COMPILED = ("_api", "cli", "io", "parsers", "report")


def _digest_on_disk() -> str:
    """Returns a hash of the names and contents of the source files from which programs are compiled."""
    digest = hashlib.sha256()
    for path in sorted(_PACKAGE.rglob("*.py")):
        name = path.relative_to(_PACKAGE)
        if name.parts[0] not in _NEVER_COMPILED:
            digest.update(name.as_posix().encode())
            digest.update(path.read_bytes())
    return digest.hexdigest()


_DIGEST_AT_IMPORT = _digest_on_disk()


def source_digest() -> str:
    """Returns the hash of the sources as they were when the package was imported."""
    return _DIGEST_AT_IMPORT


def sources_are_unchanged() -> bool:
    """Returns whether the sources on disk are still those that were there when the package was imported."""
    try:
        return _digest_on_disk() == _DIGEST_AT_IMPORT
    except OSError:  # an upgrade is removing them at this moment
        return False
