"""Fills in the templates of the pages. They escape all text."""

from jinja2 import Environment, PackageLoader, StrictUndefined


def filled(template: str, **values: object) -> str:
    """Returns the HTML of a template in this folder, given its variables."""
    environment = Environment(loader=PackageLoader("jaxlgm.report", "."), autoescape=True, undefined=StrictUndefined)
    environment.filters["amount"] = _amount
    return environment.get_template(template).render(values)


def _amount(value: float | None) -> str:
    """Returns a number in whole units, with commas between its thousands and no sign on zero."""
    return "" if value is None else f"{value:z,.0f}"
