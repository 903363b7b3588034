"""The jaxlgm command."""

import os
import sys
from collections.abc import Callable

from cyclopts import App, CycloptsError, Parameter

from jaxlgm._errors import InputError
from jaxlgm.cli import files, fits, pricing, risk
from jaxlgm.cli.display import printable, tell

app = App(
    name="jaxlgm",
    help="Prices books of Bermudan swaptions and callable swaps under Hagan's LGM model.",
    help_epilogue="Exit status: 0, every deal priced; 1, some failed and the rest were written; 2, nothing could run.",
    default_parameter=Parameter(negative=()),
    result_action="return_value",
)

_COMMANDS: tuple[Callable[..., int], ...] = (
    *(pricing.price, pricing.explain, risk.risk, risk.scenarios, risk.pnl),
    *(fits.fit_matrix, fits.implied_kappa, fits.adjust, files.check, files.convert_ore, files.example),
)
for place, command in enumerate(_COMMANDS):
    app.command(command, sort_key=place)


def run(arguments: list[str]) -> int:
    try:
        return app(arguments, exit_on_error=False) or 0
    except CycloptsError:
        return 2
    except InputError as error:
        for line in str(error).splitlines():
            tell(printable(f"error: {line}"))
        return 2


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    try:
        status = run(sys.argv[1:])
        sys.stdout.flush()
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        status = 141
    sys.exit(status)
