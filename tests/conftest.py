import gc
import os

import jax
import pytest
from hypothesis import settings

import jaxlgm
from jaxlgm.extensions import registry
from jaxlgm.io.example import write_example
from tests.markets import flat_market

# These make compilation several times as fast; one test checks that they change nothing.
QUICK_TO_COMPILE = "--xla_backend_optimization_level=0"
if jax.__version_info__ < (0, 11):
    QUICK_TO_COMPILE += " --xla_cpu_use_fusion_emitters=false --xla_llvm_disable_expensive_passes=true"
    QUICK_TO_COMPILE += " --xla_cpu_parallel_codegen_split_count=1"

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


def pytest_configure(config):
    """Compiled programs are shared between test processes and runs, but kept out of the user's cache."""
    gc.set_threshold(200_000, 50, 100)  # tracing makes many objects, and collecting them took a tenth of the time
    jax.config.update("jax_traceback_in_locations_limit", 0)
    os.environ.setdefault("XLA_FLAGS", QUICK_TO_COMPILE)
    if "JAXLGM_CACHE" not in os.environ:
        os.environ["JAXLGM_CACHE"] = str(config.rootpath / ".pytest_cache" / "programs")


@pytest.fixture(scope="module")
def x64():
    with jax.enable_x64():
        yield


@pytest.fixture(scope="session")
def sample(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sample")
    write_example(folder)
    return folder


@pytest.fixture(scope="session")
def market(sample):
    return jaxlgm.read_market(sample / "market.toml")


@pytest.fixture(scope="session")
def flat(tmp_path_factory):
    return flat_market(tmp_path_factory.mktemp("flat"))


@pytest.fixture(autouse=True)
def nothing_stays_registered():
    yield
    for name in list(registry.registered):
        registry.remove(name)
