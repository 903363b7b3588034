"""A Griffe extension that prepares the docstrings and signatures for the site. mkdocs.yml names this file."""

import re

from griffe import ExprName, Extension, Function, Object


class ForTheSite(Extension):
    """Changes what Griffe has read of each object, before mkdocstrings shows it."""

    def on_instance(self, *, obj: Object, **_: object) -> None:
        """Renames the section "Example" to "Examples", the only heading under which Griffe looks for doctests."""
        if obj.docstring:
            obj.docstring.value = re.sub(r"^Example:$", "Examples:", obj.docstring.value, flags=re.MULTILINE)

    def on_function_instance(self, *, func: Function, **_: object) -> None:
        """Shows the value of a default that is a constant of the function's module, since its name may be private."""
        for parameter in func.parameters:
            if isinstance(parameter.default, ExprName):
                constant = func.module.members.get(parameter.default.name)
                if constant is not None and not constant.is_alias and constant.is_attribute:
                    parameter.default = constant.value
