"""The jaxlgm command."""

import os
import sys
import traceback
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
    """Runs a command and returns its exit status.

    Status 1 promises that the other deals were written. Python would give it to any uncaught exception, so all are
    caught here, including those outside `Exception`, such as a panic in polars or a cancelled task.
    """
    try:
        status = app(arguments, exit_on_error=False) or 0
        sys.stdout.flush()
        return status
    except CycloptsError:
        pass  # it has been shown
    except InputError as error:
        for line in str(error).splitlines():
            tell(printable(f"error: {line}"))
    except (BrokenPipeError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        traceback.print_exc()
        tell(printable(f"error: the run stopped unexpectedly: {type(error).__name__}: {error}"))
    return 2


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    try:
        status = run(sys.argv[1:])
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        status = 141
    except OSError:  # not even the error could be written
        status = 2
    except SystemExit as stop:  # rich, which prints the help, exits with 1 when its reader has gone
        status = stop.code if isinstance(stop.code, int) and stop.code != 1 else 2
    try:
        sys.stdout.flush()
    except OSError:  # Python must not fail once more on what is left in the buffer
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    sys.exit(status)
