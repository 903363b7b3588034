"""The jaxlgm command: its subcommands, and the exit status for each way in which a run can end."""

import io
import os
import sys
import traceback
import warnings
from collections.abc import Callable
from typing import cast

from cyclopts import App, CycloptsError, Parameter

from jaxlgm._errors import InputError, InputWarning
from jaxlgm.cli import exposure, files, fits, pricing, risk
from jaxlgm.cli.cells import printable
from jaxlgm.cli.display import tell

_SOME_DEALS_FAILED = 1
_NOTHING_RAN = 2
_PIPE_CLOSED = 141  # 128 + 13, which is how a shell reports a program that SIGPIPE ended

app = App(
    name="jaxlgm",
    help="Prices books of Bermudan swaptions and callable swaps under Hagan's LGM model.",
    help_epilogue="Exit status: 0, every deal priced; 1, some failed and the rest were written; 2, nothing could run.",
    default_parameter=Parameter(negative=()),  # a flag such as --gamma gets no --no-gamma
    result_action="return_value",
)

# In the order in which the help lists them.
_COMMANDS: tuple[Callable[..., int], ...] = (
    pricing.price,
    pricing.explain,
    risk.risk,
    risk.scenarios,
    risk.pnl,
    exposure.exposure,
    fits.fit_matrix,
    fits.fit_second_factor,
    fits.fit_sabr,
    fits.implied_kappa,
    fits.adjust,
    files.check,
    files.convert_ore,
    files.example,
)
for position, command in enumerate(_COMMANDS):
    app.command(command, sort_key=position)


def run(arguments: list[str]) -> int:
    """Runs a command and returns its exit status.

    Status 1 promises that the other deals were written. Python would give it to any uncaught exception, so all are
    caught here, including those outside `Exception`, such as a panic in polars or a cancelled task.
    """
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", InputWarning)
            warnings.showwarning = _show_warning
            status = app(arguments, exit_on_error=False)
        sys.stdout.flush()
        return 0 if status is None else status  # the help and the version give none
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
    return _NOTHING_RAN


def _show_warning(message: Warning | str, *where: object, **named: object) -> None:
    """Prints one of Python's warnings as the command prints any other, with no line of source."""
    tell(printable(f"warning: {message}"))


def main() -> None:
    """Runs the command that the process was started with, and exits with its status."""
    for stream in (sys.stdout, sys.stderr):
        cast(io.TextIOWrapper, stream).reconfigure(errors="replace")  # a terminal's code page may lack κ or ζ
    try:
        status = run(sys.argv[1:])
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        status = _PIPE_CLOSED
    except OSError:  # not even the error could be written
        status = _NOTHING_RAN
    except SystemExit as stop:  # rich, which prints the help, exits with 1 when its reader has gone
        status = stop.code if isinstance(stop.code, int) and stop.code != _SOME_DEALS_FAILED else _NOTHING_RAN
    try:
        sys.stdout.flush()
    except OSError:  # Python must not fail once more on what is left in the buffer
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    sys.exit(status)
