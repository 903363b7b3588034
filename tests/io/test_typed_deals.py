"""A `Deal` is read as its row of a file is, and its fields are the declared columns."""

import csv
import datetime
import pickle
import re
from dataclasses import dataclass, fields, replace
from typing import Literal, get_args, get_origin

import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import jaxlgm
from jaxlgm import Deal
from jaxlgm.calibration.strategy import Amortizer, Strikes
from jaxlgm.dates.calendars import CENTRES, Roll
from jaxlgm.dates.day_counts import DayCount
from jaxlgm.dates.indices import INDICES
from jaxlgm.dates.schedules import Stub
from jaxlgm.interfaces.columns import NumberList
from jaxlgm.io.deals.common_columns import COMMON_NAMES
from jaxlgm.io.deals.product_column import listings, product_columns
from jaxlgm.io.deals.typed_deal import Numbers
from jaxlgm.models import MODELS
from tests.markets import BASE, deals

BERMUDAN = Deal(id="d0", **BASE)
TYPES = {field.name: field.type for field in fields(Deal)}


def choices(name):
    return {word for member in get_args(TYPES[name]) if get_origin(member) is Literal for word in get_args(member)}


def cells(source):
    return jaxlgm.read_deals(source)._table.cells


def test_the_fields_are_the_declared_columns():
    of_models = {parameter.column.name for model in MODELS for parameter in model.parameters}
    assert set(TYPES) - {"extra"} == {*COMMON_NAMES, *(column.name for column in product_columns()), *of_models}
    for column in product_columns():
        assert (TYPES[column.name] == Numbers | None) == isinstance(column, NumberList), column.name


def test_every_field_is_documented():
    documented = set(re.findall(r"^ +(\w+):", Deal.__doc__, re.MULTILINE))
    assert all(name in documented or re.sub("^(fixed|float)_", "", name) in documented for name in TYPES)


def test_the_choices_are_the_declared_ones():
    assert choices("product") == set(listings())
    assert choices("index") == choices("foreign_index") == set(INDICES)
    assert choices("strikes") == {member.value for member in Strikes}
    assert choices("amortizer") == {"auto"} | {member.value for member in Amortizer}
    for prefix in ("", "fixed_", "float_"):
        assert choices(prefix + "calendar") == set(CENTRES)
        for name, members in {"day_count": DayCount, "roll": Roll, "pay_roll": Roll, "stub": Stub}.items():
            assert choices(prefix + name) == {member.value for member in members}


@pytest.mark.parametrize("name", ["side", "position", "exercise", "settlement"])
def test_the_other_choices_are_those_that_the_reader_offers(name, market):
    (message,) = jaxlgm.check(replace(BERMUDAN, **{name: "zzz"}), market)["message"]
    assert message.startswith(f"list, record 1, column {name}: 'zzz' is not one of ")
    assert set(message.split("one of ")[1].split(", ")) == choices(name)


def test_typed_deals_price_exactly_as_their_file(market, tmp_path):
    (tmp_path / "book.csv").write_text(
        "id,product,index,side,position,notional,fixed_rate,start,end,call_dates,fee,notionals,"
        "fixed_day_count,pay_lag,end_of_month,desk\n"
        "d0,,EUR-EURIBOR-6M,payer,,10m,3%,2027-03-18,2036-03-18,,,,,,,\n"
        "listed,,EUR-EURIBOR-6M,payer,short,10m,3%|3.1%,2027-03-18,2036-03-18,2028-03-18|2031-03-18,5k|2500,,,,,\n"
        "loan,callable_swap,USD-SOFR,receiver,,10m,3%,1Y,10Y,,,10m|8m|6m,30/360,0,yes,rates\n"
    )
    listed = replace(
        BERMUDAN,
        id="listed",
        position="short",
        fixed_rate=np.array([0.03, 0.031]),
        call_dates=[datetime.date(2028, 3, 18), "2031-03-18"],
        fee=(5000, 2.5e3),
    )
    loan = Deal(
        id="loan",
        product="callable_swap",
        index="USD-SOFR",
        side="receiver",
        notional="10m",
        fixed_rate="3%",
        start="1Y",
        end="10Y",
        notionals=range(10_000_000, 5_000_000, -2_000_000),
        fixed_day_count="30/360",
        pay_lag=0,
        end_of_month=True,
        extra={"desk": "rates"},
    )
    from_file = jaxlgm.price(tmp_path / "book.csv", market)
    assert "error" not in from_file["status"]
    assert_frame_equal(jaxlgm.price([BERMUDAN, listed, loan], market), from_file, check_exact=True)


def test_every_product_of_the_sample_gives_the_cells_of_its_file(sample):
    with open(sample / "exotics.csv") as file:
        typed = [Deal(**{name: cell for name, cell in row.items() if cell}) for row in csv.DictReader(file)]
    from_file = cells(sample / "exotics.csv")
    filled = [column.name for column in from_file if column.null_count() < len(column)]
    assert_frame_equal(cells(typed), from_file.select(filled), check_column_order=False)


def test_one_deal_a_tuple_and_a_mix_with_dicts_are_accepted():
    assert_frame_equal(cells(BERMUDAN), cells([{"id": "d0", **BASE}]), check_column_order=False)
    assert cells((BERMUDAN, {"id": "d1", **BASE}))["id"].to_list() == ["d0", "d1"]
    with pytest.raises(jaxlgm.InputError, match="list, record 2: expected a Deal or a dict, not str"):
        cells([BERMUDAN, "d1"])


CALLS = ["2028-03-18", "2031-03-18"]


@pytest.mark.parametrize(
    "call_dates",
    [
        np.array(CALLS, "M8[D]"),
        np.array(CALLS, "M8[h]"),
        np.array(CALLS, "M8[ns]"),
        pd.DatetimeIndex(CALLS, tz="Asia/Tokyo"),
        pd.Series(pd.to_datetime(CALLS)),
        pl.Series(CALLS).str.to_date(),
        [datetime.datetime(2028, 3, 18, 23, 59), datetime.date(2031, 3, 18)],
    ],
)
def test_dates_of_any_library(call_dates, market):
    expected = jaxlgm.price(deals({"call_dates": "|".join(CALLS)}), market)["npv"][0]
    assert jaxlgm.price(replace(BERMUDAN, call_dates=call_dates), market)["npv"][0] == expected
    assert jaxlgm.price([{"id": "d0", **BASE, "call_dates": call_dates}], market)["npv"][0] == expected


def test_numbers_of_jax_and_numpy_keep_every_digit(x64):
    rate = 0.1 / 3
    deal = replace(BERMUDAN, fixed_rate=jnp.array([rate, 0.04]), spread=jnp.array(rate), fee=np.array(rate))
    assert cells(deal).select("fixed_rate", "spread", "fee").row(0) == (f"{rate!r}|0.04", repr(rate), repr(rate))


def test_a_deal_is_a_value():
    notionals = [1e7, 5e6]
    deal = replace(BERMUDAN, notionals=notionals, extra={"desk": "rates"})
    notionals.append(0)
    assert deal.notionals == (1e7, 5e6)
    assert len({deal, pickle.loads(pickle.dumps(deal)), eval(repr(deal))}) == 1
    assert "None" not in repr(deal)


def test_a_subclass_adds_columns():
    @dataclass(frozen=True, kw_only=True)
    class Participating(Deal):
        participation: float

    assert cells(Participating(id="a", participation=0.4, **BASE))["participation"][0] == "0.4"


@pytest.mark.parametrize(
    "terms, message",
    [
        ({"call_dates": []}, "call_dates: the list is empty"),
        ({"spread": np.nan}, "spread: nan is not a value"),
        ({"spread": pd.NA}, "spread: <NA> is not a value"),
        ({"first_call": pd.NaT}, "first_call: NaT is not a value"),
        ({"notionals": [1e7, None]}, "notionals: None is not a value"),
        ({"notionals": {1e7, 5e6}}, "notionals: give a value, or a list of them in order, and not a set"),
        ({"notionals": np.ones((2, 2))}, "notionals: the list must have one axis"),
        ({"extra": {"fixed_rate": 0.05}}, "fixed_rate: is given both as a field and in extra"),
    ],
)
def test_what_a_table_would_lose_is_refused(terms, message):
    with pytest.raises(jaxlgm.InputError, match=f"^deal d0, {message}"):
        replace(BERMUDAN, **terms)


def test_one_list_may_mix_ends_and_tenors(market):
    by_tenor = replace(BERMUDAN, id="d1", end=None, tenor="9Y")
    prices = jaxlgm.price([BERMUDAN, by_tenor, replace(BERMUDAN, id="d2", tenor="long")], market)
    assert prices["status"].to_list() == ["ok"] * 3
    assert prices["npv"].to_list() == pytest.approx([prices["npv"][0]] * 3, rel=1e-12)
