"""A type checker sees the public names and their fields through `import jaxlgm`."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import jaxlgm

ROOT = Path(__file__).parent.parent

# Each line with a comment has one mistake, and the comment is mypy's code for it.
SCRIPT = """
import datetime

import jaxlgm

swaps = {"1Y": 0.03}
zero_rates = {datetime.date(2056, 3, 16): 0.03}
curves = {"USD-SOFR": jaxlgm.YieldCurve(swaps=swaps), "EUR-ESTR": jaxlgm.YieldCurve(zero_rates=zero_rates)}
market = jaxlgm.make_market("2026-03-16", curves=curves, fixings={"USD-SOFR": zero_rates})
market.moved(curves={"USD-SOFR": swaps}, vols={"USD-SOFR": {("1Y", None): "1bp", "5Y": 0.0001}})
factor: float = market.discount("USD-SOFR", "2027-03-16")
deal = jaxlgm.Deal(id="a", index="USD-SOFR", notional=1, start="1Y", fixed_rate=[0.03, "4%"])
jaxlgm.price([deal, {"id": "b"}], market)

jaxlgm.Deal(id="a", index="USD-SOFR", notional=1, start="1Y", fixed_rat=0.03)  # call-arg
jaxlgm.Deal(id="a", index="USD-SOFR", notional=1, start="1Y", side="pays")  # arg-type
jaxlgm.Deal(id="a", index="USD-SOFR", start="1Y")  # call-arg
jaxlgm.SwaptionVols(expiries=["1Y"], tenors=["1Y"], vols=[[0.01]], type="black")  # arg-type
jaxlgm.make_market("2026-03-16", curves={"USD-SOFR": deal})  # dict-item
jaxlgm.price(market, "market.toml")  # arg-type
market.moved(curve="1bp")  # call-arg
jaxlgm.Dael  # attr-defined
"""


def test_every_public_name_is_imported_for_type_checkers():
    module = ast.parse((ROOT / "jaxlgm" / "__init__.py").read_text(encoding="utf-8"))
    imports = [node for node in ast.walk(module) if isinstance(node, ast.ImportFrom)]
    homes = {alias.asname: node.module for node in imports for alias in node.names if alias.asname}
    assert homes == {name: f"jaxlgm.{module}" for name, module in jaxlgm._HOMES.items()}


def test_mypy_finds_the_mistakes_in_a_script_and_no_others(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(SCRIPT)
    # With the project's own settings, mypy reuses the cache that the linters left.
    run = subprocess.run([sys.executable, "-m", "mypy", script], cwd=ROOT, capture_output=True, text=True)
    found = re.findall(r"script\.py:(\d+): error: .*\[([\w-]+)\]$", run.stdout, re.MULTILINE)
    lines = enumerate(SCRIPT.splitlines(), 1)
    assert found == [(str(number), line.split("# ")[1]) for number, line in lines if "# " in line], run.stdout
