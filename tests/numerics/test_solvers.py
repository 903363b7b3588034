import numpy as np
import pytest

import jaxlgm
from tests.markets import BP, FALLING, deals, flat_market, npvs, totals

BOOK = [
    {},
    {"side": "receiver", "fixed_rate": 0.035},
    {"fixed_rate": 0.02, "fee": 1e5},
    {"call_frequency": "6M", "mean_reversion": 0},
]


@pytest.fixture(scope="module")
def falling(tmp_path_factory):
    return flat_market(tmp_path_factory.mktemp("falling"), vols=FALLING)


@pytest.mark.parametrize("solver", ["hagan", "pde"])
def test_each_solver_converges_to_the_default(flat, falling, solver):
    def errors(market, resolution):
        found = npvs(market, *BOOK, config=jaxlgm.Config(solver=solver, resolution=resolution))
        return np.abs(found - npvs(market, *BOOK)).max() / BP

    assert errors(flat, 1) < 0.2 and errors(falling, 1) < 0.2
    assert errors(flat, 3) < errors(flat, 1) / 4


@pytest.mark.parametrize("solver", ["hagan", "pde"])
def test_risk_and_boundary_with_each_solver(flat, solver):
    config = jaxlgm.Config(solver=solver)
    for measure in ("delta", "vega"):
        np.testing.assert_allclose(
            *(totals(jaxlgm.risk(deals(), flat, each), measure) for each in (config, None)),
            rtol=5e-3 if solver == "hagan" else 2e-3,
        )
    np.testing.assert_allclose(
        *(jaxlgm.explain(deals(), flat, each).calls["boundary_rate"] for each in (config, None)), atol=2e-5
    )
    with pytest.raises(jaxlgm.InputError, match="spectral"):
        jaxlgm.risk(deals(), flat, config, gamma=True)
