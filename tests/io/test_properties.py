"""A reader gives the right value or a clear error, never a traceback."""

import contextlib
import datetime
from decimal import Decimal

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import jaxlgm
from jaxlgm.dates.days import to_day
from jaxlgm.io.deals.common_columns import COMMON_NAMES
from jaxlgm.io.market.market_file import read_with_problems
from jaxlgm.market.market_data import MarketData
from jaxlgm.parsers import values
from tests.io.test_forms import CLEAN, TEXTS
from tests.io.test_ore import PORTFOLIO
from tests.markets import deals

many = settings(max_examples=400, suppress_health_check=[HealthCheck.function_scoped_fixture])
PIECES = [
    "",
    "0",
    "1",
    "-",
    "e9",
    "99",
    ".",
    ",",
    "|",
    "%",
    "Y",
    "M",
    "D",
    "2030-01-31",
    "/",
    "x",
    " ",
    "²",
    "٣",
    '"',
    "\n",
    "<",
    "inf",
]
NOISE = st.lists(st.sampled_from(PIECES), max_size=4).map("".join)


@many
@given(
    st.decimals(-(10**10), 10**10, places=4),
    st.sampled_from([",.", ".,", " ,", "'.", "\xa0,"]),
    st.sampled_from(["", "%", "bp", "m"]),
    st.integers(0, 4),
)
def test_numbers(value, marks, suffix, places):
    value = round(value, places)
    written = f"{value:,f}".translate(str.maketrans(",.", marks)) + suffix
    expected = float(value * {"": 1, "%": Decimal("0.01"), "bp": Decimal("0.0001"), "m": 10**6}[suffix])
    assert values.number(written, 0, lambda _: marks[1]) == expected
    with contextlib.suppress(ValueError):  # with nothing to settle the decimal mark
        assert values.number(written, 0, lambda _: None) == expected


@many
@given(
    st.dates(datetime.date(1980, 1, 1), datetime.date(2079, 12, 31)),
    st.sampled_from(["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%d%b%y", "%b %d, %Y", "%a %d %B %Y", "%Y/%m/%d"]),
)
def test_dates(date, style):
    assert values.date(f"{date:{style}}", lambda _: "dmy" if style[1] == "d" else "mdy") == to_day(date)
    with contextlib.suppress(ValueError):
        assert values.date(f"{date:{style}}") == to_day(date)


@pytest.mark.parametrize(
    "text", ["1,2,3", "1.000.00", "12,34,5", "1e", "--1", "1 2", "0x10", "%", "1..2", "1_0", "#N/A"]
)
def test_what_is_not_a_number(text):
    with pytest.raises(ValueError, match="not a number"):
        values.number(text)


@many
@given(st.dictionaries(st.sampled_from(COMMON_NAMES), NOISE, max_size=3))
def test_any_cells(market, cells):
    found = jaxlgm.check(deals(cells, {"id": "good"}), market)
    assert "good" not in found.filter(severity="error")["id"] and found["message"].null_count() == 0


def damaged(data, edits):
    data = bytearray(data if isinstance(data, bytes) else data.encode())
    for place, length, noise in edits:
        at = int(place * len(data))
        data[at : at + length] = noise.encode()
    return bytes(data)


EDITS = st.lists(st.tuples(st.floats(0, 1), st.integers(0, 12), NOISE), min_size=1, max_size=3)


@many
@given(
    st.sampled_from(
        [
            CLEAN,
            PORTFOLIO,
            PORTFOLIO,
            *(TEXTS[name] for name in ("json", "json from pandas", "utf-16", "titles", "quoted")),
        ]
    ),
    EDITS,
)
def test_any_damage_to_a_deals_file(market, tmp_path, original, edits):
    (tmp_path / "deals").write_bytes(damaged(original, edits))
    found = jaxlgm.check(tmp_path / "deals", market)
    assert found.filter(severity="fatal")["message"].str.contains(str(tmp_path), literal=True).all()


@settings(many, max_examples=200)
@given(
    st.sampled_from(
        ["market.toml", "sofr.csv", "euribor6m.csv", "sofr_vols.csv", "sofr_smile.csv", "sofr_fixings.csv"]
    ),
    EDITS,
)
def test_any_damage_to_a_market(sample, tmp_path, monkeypatch, name, edits):
    monkeypatch.setattr(MarketData, "built_curves", {})  # each new number of quotes would be compiled
    for path in sample.iterdir():
        (tmp_path / path.name).write_bytes(damaged(path.read_bytes(), edits if path.name == name else []))
    assert all(problem for problem in read_with_problems(tmp_path / "market.toml")[1])
