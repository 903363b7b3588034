"""Books of Bermudan swaptions and callable swaps under Hagan's LGM model, in JAX.

The names here, in `jaxlgm.extend` and in `jaxlgm.lmm` are the whole public API. Each is imported when first used.
"""

import importlib
from typing import TYPE_CHECKING, Any

from jaxlgm import _sources  # noqa: F401 (it must see the sources before any other module is loaded)

if TYPE_CHECKING:
    from jaxlgm._api.adjust import Adjusted as Adjusted
    from jaxlgm._api.adjust import adjust as adjust
    from jaxlgm._api.check import check as check
    from jaxlgm._api.compiled_book import CompiledBook as CompiledBook
    from jaxlgm._api.compiled_book import compile_book as compile_book
    from jaxlgm._api.exposure import ExposureReport as ExposureReport
    from jaxlgm._api.exposure import exposure as exposure
    from jaxlgm._api.exposure import exposure_report as exposure_report
    from jaxlgm._api.implied_kappa import KappaFit as KappaFit
    from jaxlgm._api.implied_kappa import implied_kappa as implied_kappa
    from jaxlgm._api.matrix_fits import MatrixFit as MatrixFit
    from jaxlgm._api.matrix_fits import SecondFactorFit as SecondFactorFit
    from jaxlgm._api.matrix_fits import fit_matrix as fit_matrix
    from jaxlgm._api.matrix_fits import fit_second_factor as fit_second_factor
    from jaxlgm._api.pricing import Explanation as Explanation
    from jaxlgm._api.pricing import explain as explain
    from jaxlgm._api.pricing import price as price
    from jaxlgm._api.risk import RiskReport as RiskReport
    from jaxlgm._api.risk import calibration_jacobian as calibration_jacobian
    from jaxlgm._api.risk import risk as risk
    from jaxlgm._api.risk import risk_report as risk_report
    from jaxlgm._api.scenarios import ScenarioReport as ScenarioReport
    from jaxlgm._api.scenarios import explain_pnl as explain_pnl
    from jaxlgm._api.scenarios import scenarios as scenarios
    from jaxlgm._api.smiles import SmileFit as SmileFit
    from jaxlgm._api.smiles import fit_sabr as fit_sabr
    from jaxlgm._errors import InputError as InputError
    from jaxlgm.calibration.solve_zeta import Calibration as Calibration
    from jaxlgm.calibration.solve_zeta import calibrate_diagonal as calibrate_diagonal
    from jaxlgm.gaussian.state import hull_white_h as hull_white_h
    from jaxlgm.gaussian.state import hull_white_zeta as hull_white_zeta
    from jaxlgm.gaussian.vanillas import caplet_value as caplet_value
    from jaxlgm.gaussian.vanillas import swaption_value as swaption_value
    from jaxlgm.io.config import Config as Config
    from jaxlgm.io.deals.deals_file import Deals as Deals
    from jaxlgm.io.deals.deals_file import read_deals as read_deals
    from jaxlgm.io.deals.typed_deal import Deal as Deal
    from jaxlgm.io.market.market_file import read_market as read_market
    from jaxlgm.io.market.quantlib_curves import from_quantlib as from_quantlib
    from jaxlgm.io.market.typed_market import make_market as make_market
    from jaxlgm.io.market.typed_sections import CapletVols as CapletVols
    from jaxlgm.io.market.typed_sections import CreditCurve as CreditCurve
    from jaxlgm.io.market.typed_sections import ExchangeRate as ExchangeRate
    from jaxlgm.io.market.typed_sections import SwaptionVols as SwaptionVols
    from jaxlgm.io.market.typed_sections import YieldCurve as YieldCurve
    from jaxlgm.market.handle import Market as Market
    from jaxlgm.measures.book_functions import BookCalibration as BookCalibration
    from jaxlgm.measures.book_functions import BookStatus as BookStatus
    from jaxlgm.pricing.kernels import bermudan_value as bermudan_value
    from jaxlgm.pricing.kernels import rollback as rollback

_EXPORTS = {
    "_api.pricing": ("price", "explain", "Explanation"),
    "_api.risk": ("risk", "risk_report", "RiskReport", "calibration_jacobian"),
    "_api.scenarios": ("scenarios", "ScenarioReport", "explain_pnl"),
    "_api.matrix_fits": ("fit_matrix", "MatrixFit", "fit_second_factor", "SecondFactorFit"),
    "_api.implied_kappa": ("implied_kappa", "KappaFit"),
    "_api.smiles": ("fit_sabr", "SmileFit"),
    "_api.exposure": ("exposure", "exposure_report", "ExposureReport"),
    "_api.adjust": ("adjust", "Adjusted"),
    "_api.compiled_book": ("compile_book", "CompiledBook"),
    "measures.book_functions": ("BookStatus", "BookCalibration"),
    "_api.check": ("check",),
    "io.market.quantlib_curves": ("from_quantlib",),
    "_errors": ("InputError",),
    "io.config": ("Config",),
    "calibration.solve_zeta": ("calibrate_diagonal", "Calibration"),
    "io.deals.deals_file": ("read_deals", "Deals"),
    "io.market.market_file": ("read_market",),
    "io.deals.typed_deal": ("Deal",),
    "io.market.typed_market": ("make_market",),
    "io.market.typed_sections": ("YieldCurve", "SwaptionVols", "CapletVols", "CreditCurve", "ExchangeRate"),
    "market.handle": ("Market",),
    "gaussian.state": ("hull_white_h", "hull_white_zeta"),
    "gaussian.vanillas": ("swaption_value", "caplet_value"),
    "pricing.kernels": ("rollback", "bermudan_value"),
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = sorted(_HOMES)


if not TYPE_CHECKING:  # A type checker that saw this would accept any misspelt name.

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'jaxlgm' has no attribute {name!r}")
        return getattr(importlib.import_module(f"jaxlgm.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
