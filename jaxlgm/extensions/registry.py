"""The strategies, products and models that a run can name: the package's own, and those that users have registered."""

from collections.abc import Callable
from functools import partial

from jaxlgm._programs import UserCode
from jaxlgm.calibration import strategy as toolkit
from jaxlgm.extensions.models import Model, UserModel
from jaxlgm.extensions.payoff_product import UserProduct
from jaxlgm.extensions.payoffs import Payoff
from jaxlgm.extensions.strategies import Strategy, in_toolkit
from jaxlgm.interfaces import model
from jaxlgm.interfaces.product import Product
from jaxlgm.interfaces.settings import Settings
from jaxlgm.models import MODELS
from jaxlgm.products import PRODUCTS

Extension = Strategy | Payoff | Model
ModelMaker = Callable[[Settings], model.Model]

# Users' own, by name.
_strategies: dict[str, toolkit.Strategy] = {}
_products: dict[str, UserProduct] = {}
_models: dict[str, ModelMaker] = {}
registered: dict[str, Extension] = {}


def add(extension: Extension) -> None:
    """Lists a user's strategy, payoff or model, in place of any of the same name."""
    name = extension.name
    remove(name)
    registered[name] = extension
    if isinstance(extension, Strategy):
        _strategies[name] = in_toolkit(extension)
    elif isinstance(extension, Payoff):
        _products[name] = UserProduct.of(extension)
    else:
        _models[name] = partial(UserModel, model=UserCode(extension))


def remove(name: str) -> None:
    """Takes whatever a user has registered under a name off the lists."""
    for listed in (registered, _strategies, _products, _models):
        listed.pop(name, None)


def strategies() -> dict[str, toolkit.Strategy]:
    """Returns every strategy, by name."""
    return toolkit.STRATEGIES | _strategies


def products() -> list[Product]:
    """Returns every product. The first is that of a deal which names none."""
    return [*PRODUCTS, *_products.values()]


def models() -> dict[str, ModelMaker]:
    """Returns what makes each model under a run's settings, by name."""
    own: dict[str, ModelMaker] = {model.name: model for model in MODELS}
    return own | _models
