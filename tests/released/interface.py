"""What the package offers to programs and to the shell.

To record a release: python -m tests.released.interface > tests/released/vN/interface.json
"""

import inspect
import json

import jaxlgm
import jaxlgm.extend
import jaxlgm.lmm
from jaxlgm.cli.main import app


def parameters(function):
    """Returns the parameters as words. A star marks one that is given by name only, and "=" an optional one."""
    words = []
    for name, parameter in inspect.signature(function).parameters.items():
        star = "*" if parameter.kind is parameter.KEYWORD_ONLY else ""
        default = "" if parameter.default is parameter.empty else "="
        words.append(star + name + default)
    return " ".join(words)


def functions():
    """Returns the parameters of each public function, of each constructor in the docs, and of each public method."""
    found = {}
    for name, value in _public_names():
        if not inspect.isclass(value) or value is jaxlgm.Config:
            found[name] = parameters(value)
    for name, methods in [
        ("RiskReport", ["write_html"]),
        ("ScenarioReport", ["value_at_risk"]),
        ("Explanation", ["write_html"]),
        ("Market", ["discount", "moved", "with_quotes"]),
        ("CompiledBook", ["npv", "status", "calibration"]),
    ]:
        for method in methods:
            found[f"jaxlgm.{name}.{method}"] = parameters(getattr(getattr(jaxlgm, name), method))
    return found


def classes():
    """Returns the public fields of each public class."""
    return {
        name: " ".join(
            field for base in value.__mro__ for field in inspect.get_annotations(base) if not field.startswith("_")
        )
        for name, value in _public_names()
        if inspect.isclass(value)
    }


def commands():
    """Returns the flags of each command."""
    found = {}
    for command in app:
        if not command.startswith("-"):
            arguments = app[command].assemble_argument_collection()
            found[command] = " ".join(name for argument in arguments for name in argument.names if name[0] == "-")
    return found


def _public_names():
    return [
        (f"{module.__name__}.{name}", getattr(module, name))
        for module in (jaxlgm, jaxlgm.extend, jaxlgm.lmm)
        for name in module.__all__
    ]


if __name__ == "__main__":
    print(json.dumps({"functions": functions(), "classes": classes(), "commands": commands()}, indent=1))
