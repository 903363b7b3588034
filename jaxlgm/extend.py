"""Your own calibration strategies, payoffs and models.

Subclass `Strategy`, `Payoff` or `Model`, and `register` it. Its name then works in `price`, `risk`, `compile_book`
and the other functions, for as long as the process lasts. Importing `jaxlgm` does not import this module, so use
`from jaxlgm import extend`.
"""

from jaxlgm._api.registration import register, unregister
from jaxlgm.calibration.rule import Candidates
from jaxlgm.extensions.models import Model
from jaxlgm.extensions.payoffs import Exercise, Payoff
from jaxlgm.extensions.strategies import DealDates, Instrument, Strategy
from jaxlgm.extensions.terms import Term

__all__ = [
    "Candidates",
    "DealDates",
    "Exercise",
    "Instrument",
    "Model",
    "Payoff",
    "Strategy",
    "Term",
    "register",
    "unregister",
]
