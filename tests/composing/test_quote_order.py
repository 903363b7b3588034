"""A market's quotes come in the order of their files, and go back to the nodes that they came from."""

import numpy as np
import pytest

import jaxlgm
from tests.markets import SOFR, deals, write_market

SETTINGS = f"""
[curves.{SOFR}]
file = "curve.csv"
[vols.{SOFR}]
file = "vols.csv"
smile = "smile.csv"
type = "normal"
unit = "bp"
"""
SMILE_NODES = [(e, t, offset) for offset in ("50bp", "ATM", "-50bp") for e in ("5Y", "1Y") for t in ("2Y", "10Y")]
RATES = [0.041, 0.037, 0.0395]
VOLS = [[85, 93, 90], [96, 105, 99]]
SPREADS = [0 if offset == "ATM" else 1 + number for number, (_, _, offset) in enumerate(SMILE_NODES)]


def shuffled(folder, rates=RATES, vols=VOLS, spreads=SPREADS, is_long=False):
    curve = "".join(f"swap,{tenor},{rate}\n" for tenor, rate in zip(["10Y", "1Y", "5Y"], rates, strict=True))
    rows = list(zip(["10Y", "1Y"], vols, strict=True))
    matrix = "expiry,10Y,1Y,5Y\n" + "".join(f"{expiry},{','.join(map(str, row))}\n" for expiry, row in rows)
    if is_long:
        cells = [(e, t, vol) for e, row in rows for t, vol in zip(["10Y", "1Y", "5Y"], row, strict=True)]
        matrix = "expiry,tenor,vol\n" + "".join(f"{e},{t},{vol}\n" for e, t, vol in cells)
    smile = "".join(f"{','.join(node)},{spread}\n" for node, spread in zip(SMILE_NODES, spreads, strict=True))
    files = {
        "curve": "instrument,tenor,rate\n" + curve,
        "vols": matrix,
        "smile": "expiry,tenor,offset,spread\n" + smile,
    }
    return jaxlgm.read_market(write_market(folder, SETTINGS, **files))


@pytest.mark.parametrize("is_long", [False, True], ids=["matrix", "one vol to a row"])
def test_quotes_are_in_the_order_of_their_files(tmp_path, is_long):
    quotes = shuffled(tmp_path, is_long=is_long).quotes
    assert quotes["curves"][SOFR].tolist() == RATES and quotes["caplets"] == {}
    np.testing.assert_allclose(1e4 * quotes["vols"][SOFR], VOLS)
    np.testing.assert_allclose(1e4 * quotes["smiles"][SOFR], SPREADS)


def test_other_quotes_price_as_other_files_do(tmp_path):
    market = shuffled(tmp_path / "before")
    spreads = [2 * spread for spread in SPREADS]
    after = shuffled(tmp_path / "after", [0.043, 0.036, 0.039], [[80, 95, 91], [99, 101, 97]], spreads)
    table = deals(index=SOFR, fixed_rate=0.045)
    expected = jaxlgm.price(table, after)["npv"][0]
    quotes = after.quotes
    quotes["smiles"][SOFR][4:8] = 0.01  # the rows at the money are no quotes
    assert jaxlgm.price(table, market.with_quotes(quotes))["npv"][0] == pytest.approx(expected, rel=1e-12)

    book = jaxlgm.compile_book(table, market)
    assert float(np.asarray(book.npv(quotes))[0]) == pytest.approx(expected, rel=1e-9)
    assert book.labels["smiles"][SOFR].tolist() == [" x ".join(node) for node in SMILE_NODES]
    assert book.labels["vols"][SOFR][0].tolist() == ["10Y x 10Y", "10Y x 1Y", "10Y x 5Y"]


@pytest.mark.parametrize(
    ("quotes", "message"),
    [
        ({"curves": {SOFR: 4}}, "over 50%"),
        ({"vols": {SOFR: 0}}, "not positive"),
        ({"smiles": {SOFR: np.nan}}, "finite"),
    ],
)
def test_numbers_that_cannot_be_quotes_are_refused(tmp_path, quotes, message):
    with pytest.raises(jaxlgm.InputError, match=message):
        shuffled(tmp_path).with_quotes(quotes)
