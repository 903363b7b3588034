"""Registering a user's strategy, payoff or model, once its names are known to clash with no others."""

import re
from collections.abc import Iterator
from typing import TypeVar

from jaxlgm._errors import InputError
from jaxlgm.calibration.strategy import STRATEGIES
from jaxlgm.extensions import registry
from jaxlgm.extensions.models import Model
from jaxlgm.extensions.payoffs import Payoff
from jaxlgm.extensions.registry import Extension
from jaxlgm.extensions.strategies import Strategy
from jaxlgm.extensions.terms import Term
from jaxlgm.io.config import Config
from jaxlgm.io.deals.calibration_settings import STRATEGY_ALIASES
from jaxlgm.io.deals.common_columns import COMMON_COLUMNS, COMMON_NAMES
from jaxlgm.models import MODELS
from jaxlgm.parsers.values import key
from jaxlgm.products import PRODUCTS

Registered = TypeVar("Registered", bound=Extension | type[Extension])

_NAME = re.compile(r"[a-z][a-z0-9_-]*")
_RISK_MEASURES = ("npv", "delta", "vega", "gamma", "theta", "credit")  # a model's term names its own row


def register(extension: Registered) -> Registered:
    """Makes a strategy, a payoff or a model known by its `name`, in place of any that you registered so before.

    Args:
        extension: An instance of a subclass of `Strategy`, `Payoff` or `Model`. A subclass that needs no arguments will
            do too, so this can be its decorator.

    Returns:
        The `extension` as it was given.

    Raises:
        InputError: If it is none of those, or if its name or that of one of its terms is missing or already taken.

    Example:
        >>> @register
        ... class AtTheMoney(Strategy):
        ...     name = "at-the-money"
        ...
        ...     def strikes(self, swaptions):
        ...         return swaptions.forward
        >>> unregister("at-the-money")
    """
    instance = extension() if isinstance(extension, type) else extension
    if not isinstance(instance, Strategy | Payoff | Model):
        raise InputError(f"register needs a Strategy, a Payoff or a Model of jaxlgm.extend, and not {extension!r}")
    place = type(instance).__name__
    name = getattr(instance, "name", None)
    if not isinstance(name, str) or not _NAME.fullmatch(name):
        raise InputError(f'{place} needs a name in lower case, such as name = "my_{place.lower()}"')
    others = [other for other in registry.registered.values() if other.name != name]
    if key(name) in map(key, [*_own_names(instance), *(other.name for other in others)]):
        raise InputError(f"{place}: the name {name} is taken")
    if not isinstance(instance, Strategy):
        _check_terms(instance, others, place)
    registry.add(instance)
    return extension


def unregister(name: str) -> None:
    """Forgets a strategy, a payoff or a model that you registered. A book that is already compiled keeps it.

    Args:
        name: Its name.

    Returns:
        Nothing.

    Raises:
        InputError: If nothing is registered under that name.

    Example:
        >>> class Plain(Strategy):
        ...     name = "plain"
        >>> unregister(register(Plain).name)
    """
    if name not in registry.registered:
        raise InputError(f"nothing is registered as {name}")
    registry.remove(name)


def _own_names(extension: Extension) -> list[str]:
    """Returns the names and aliases of the package's own strategies, products or models, whichever it is one of."""
    if isinstance(extension, Strategy):
        return [*STRATEGIES, *STRATEGY_ALIASES]
    if isinstance(extension, Model):
        return [model.name for model in MODELS]
    return [name for product in PRODUCTS for variant in product.variants for name in (variant.name, *variant.aliases)]


def _check_terms(extension: Payoff | Model, others: list[Extension], place: str) -> None:
    """Raises `InputError` unless each term has a column to itself. Two extensions may share an equal term."""
    if isinstance(extension.terms, Term) or not all(isinstance(term, Term) for term in extension.terms):
        raise InputError(f"{place}: terms must be a tuple or a list of Term")
    taken = set(map(key, _own_columns()))
    if isinstance(extension, Model):
        taken |= set(map(key, (*Config.__struct_fields__, *_RISK_MEASURES)))
    declared = {key(term.name): term for other in others if not isinstance(other, Strategy) for term in other.terms}
    for term in extension.terms:
        if not _NAME.fullmatch(term.name):
            raise InputError(f"{place}: the term {term.name!r} needs a name in lower case, with no spaces")
        if key(term.name) in taken:
            raise InputError(f"{place}: jaxlgm already uses the name {term.name}; give the term another")
        if declared.setdefault(key(term.name), term) != term:
            raise InputError(f"{place}: the term {term.name} is already declared in another way")
        if isinstance(extension, Model) and term.default is None:
            raise InputError(f"{place}: the term {term.name} of a model needs a default")


def _own_columns() -> Iterator[str]:
    """Yields every name and alias of a column that the package reads."""
    yield from COMMON_NAMES
    of_products = (column for product in PRODUCTS for column in product.columns)
    of_models = (parameter.column for model in MODELS for parameter in model.parameters)
    for column in (*COMMON_COLUMNS, *of_products, *of_models):
        yield from (column.name, *column.aliases)
