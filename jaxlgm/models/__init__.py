"""The models. Each is one file or one folder, and one line in `MODELS`.

This package is private: the public names are in `jaxlgm`.
"""

from jaxlgm.interfaces.model import Model
from jaxlgm.models.lgm import Lgm
from jaxlgm.models.lgm2.model import Lgm2
from jaxlgm.models.lmm.model import Lmm, Smm
from jaxlgm.models.qgm.model import Qgm

MODELS: list[type[Model]] = [
    Lgm,
    Lgm2,
    Qgm,
    Lmm,
    Smm,
]
