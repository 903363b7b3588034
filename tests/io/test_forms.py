"""Files as people save them give the prices of clean ones."""

import datetime
import re
import shutil
import tomllib

import openpyxl
import pandas as pd
import polars as pl
import pytest

import jaxlgm
from jaxlgm.io.tables import rows, text

CLEAN = """\
id,product,index,side,notional,fixed_rate,start,end,spread
Aé,swaption,USD-SOFR,payer,10000000,0.0425,2027-03-18,2036-03-18,0.001
B,callable_swap,EUR-EURIBOR-6M,receiver,2500000,0.03,2027-04-05,2034-04-05,
"""
FRAME = pl.read_csv(CLEAN.encode(), try_parse_dates=True)
SEMICOLONS = CLEAN.replace(",", ";")
HEADER, FIRST, SECOND = CLEAN.splitlines()


def dates(style):
    return re.sub(r"\d{4}-\d\d-\d\d", lambda found: f"{datetime.date.fromisoformat(found[0]):{style}}", CLEAN)


def swapped(base, *pairs):
    for old, new in zip(pairs[::2], pairs[1::2], strict=True):
        assert old in base
        base = base.replace(old, new)
    return base


TEXTS = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    **{
        style: dates(style)
        for style in ("%d.%m.%Y", "%d-%b-%Y", "%d/%m/%Y", "%m/%d/%y", "%Y%m%d", "%d %B %Y", "%F 00:00:00")
    },
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "old mac lines, no last": CLEAN.replace("\n", "\r")[:-1],
    "tabs": CLEAN.replace(",", "\t"),
    "sep line": "sep=;\n" + SEMICOLONS,
    "decimal commas": swapped(SEMICOLONS, ".", ",", "10000000", "10.000.000,00", "2500000", "2 500 000"),
    "thousands": swapped(CLEAN, "10000000", '"10,000,000"', "2500000", "2'500'000"),
    "suffixes": swapped(CLEAN, "10000000", "10m", "2500000", "€2.5 MM", "0.0425", "4.25 %", "0.001", "10bp"),
    "unit in the header": swapped(CLEAN, "fixed_rate", "Fixed Rate (%)", "0.0425", "4.25", "0.03", "3"),
    "millions in the header": swapped(CLEAN, "notional", "Notional (m)", "10000000", "10", "2500000", "2.5"),
    "currency in the header": swapped(CLEAN, "notional", "Notional (CCY)"),
    "titles": f"Rates book, New York\nas of,2026-03-16\n\n{CLEAN}# end\n",
    "empty rows and columns": "".join(f",{line},,\n{',' * 11}\n\n" for line in CLEAN.splitlines()),
    "repeated header": "\n".join([HEADER, FIRST, HEADER, SECOND]),
    "short row": CLEAN.replace("05,\n", "05\n"),
    "spaces": CLEAN.replace(",", " , "),
    "quoted": "\n".join(",".join(f'"{cell}"' for cell in line.split(",")) for line in CLEAN.splitlines()),
    "words": swapped(
        CLEAN,
        "fixed_rate",
        "Fixed Rate",
        "side",
        "SIDE",
        "payer",
        "Pay",
        "receiver",
        "Rec",
        "callable_swap",
        "Callable Swap",
        "EUR-EURIBOR-6M",
        "Euribor 6m",
    ),
    "other headers": swapped(CLEAN, "id,p", "Trade ID,p", "fixed_rate", "Strike", "end", "Maturity Date"),
    "missing marked": CLEAN.replace("05,\n", "05,N/A\n"),
    "serial dates": swapped(CLEAN, "2027-03-18", "46464"),
    "tenors": swapped(CLEAN, "2027-03-18", "1Y", "2036-03-18", "10 years"),
    "length": swapped(CLEAN, "end", "tenor", "2036-03-18", "9Y", "2034-04-05", "84M"),
    "json": FRAME.write_json(),
    "json lines": FRAME.write_ndjson(),
    "json under a key": f'{{"as_of": "today", "deals": {FRAME.write_json()}}}',
    "json from pandas": pd.DataFrame(FRAME.to_dict(as_series=False)).to_json(date_format="iso"),
}


@pytest.fixture(scope="module")
def expected(market):
    prices = jaxlgm.price(FRAME, market)
    assert set(prices["status"]) == {"ok"}
    return prices.select("id", "npv").rows()


@pytest.fixture
def priced(market, tmp_path):
    def price(content, **options):
        (tmp_path / "deals").write_bytes(content if isinstance(content, bytes) else content.encode())
        return jaxlgm.price(tmp_path / "deals", market, jaxlgm.Config(**options))

    return price


@pytest.mark.parametrize("form", TEXTS)
def test_text_files(priced, expected, form):
    found = priced(TEXTS[form])
    assert found.select("id", "npv").rows() == expected and found.width == 10
    assert found["status"].to_list() == ["warning" if form == "cp1252" else "ok", "ok"]


def test_frames_and_parquet(market, expected, tmp_path):
    FRAME.write_parquet(tmp_path / "deals.parquet")
    pandas = pd.DataFrame(FRAME.to_dict(as_series=False)).astype({"start": "datetime64[ns]", "side": "category"})
    for source in (tmp_path / "deals.parquet", FRAME.lazy(), pandas, pandas.set_index("id")):
        assert jaxlgm.price(source, market).select("id", "npv").rows() == expected


def workbook(path, percent=(), **sheets):
    book = openpyxl.Workbook()
    book.active.append(["Notes on this book"])
    for name, table in sheets.items():
        sheet = book.create_sheet(name)
        for row in [["A title"], [], *([None, *row] for row in [table.columns, *table.rows()])]:
            sheet.append(row)
        for cell in (cell for column in percent for cell in sheet[column]):
            cell.number_format = "0.00%"
    book.save(path)
    return path


def test_workbooks(market, expected, tmp_path):
    assert jaxlgm.price(workbook(tmp_path / "one.xlsx", "G", Book=FRAME), market).select("id", "npv").rows() == expected
    two = workbook(tmp_path / "two.xlsx", Old=FRAME.head(1), New=FRAME)
    with pytest.raises(jaxlgm.InputError, match="Old, New all hold tables; set sheet"):
        jaxlgm.price(two, market)
    assert jaxlgm.price(jaxlgm.read_deals(two, sheet="New"), market).select("id", "npv").rows() == expected


def test_market_tables_in_other_forms(sample, expected, tmp_path):
    shutil.copytree(sample, tmp_path, dirs_exist_ok=True)
    settings = tomllib.loads((sample / "market.toml").read_text())
    tables = {path.stem: pl.read_csv(path) for path in sample.glob("*.csv")}
    (tmp_path / "vols").write_bytes(
        f"USD vols\n{tables['sofr_vols'].rename({'expiry': ''}).write_csv(separator=';', decimal_comma=True)}".encode(
            "utf-16"
        )
    )
    tables["estr"].reverse().write_json(tmp_path / "estr")
    shares = tables["sofr"].with_columns((pl.col("rate") / 100).round(8))
    settings["curves"]["USD-SOFR"]["file"] = workbook(
        tmp_path / "sofr.xlsx", "D", Quotes=shares
    )  # percent cells, and unit = percent
    settings["curves"]["EUR-ESTR"]["file"] = tmp_path / "estr"
    settings["curves"]["EUR-EURIBOR-6M"]["file"] = tables["euribor6m"]
    settings["vols"]["USD-SOFR"] |= {"file": tmp_path / "vols", "smile": tables["sofr_smile"], "type": "Normal"}
    settings["fixings"]["USD-SOFR"]["file"] = pd.read_csv(sample / "sofr_fixings.csv", index_col=0, parse_dates=True)
    settings["credit"]["ACME"]["file"], settings["fx"]["EURUSD"]["file"] = tables["acme_cds"], tables["eurusd_vols"]
    del settings["caplets"]
    for matrix in (
        pd.read_csv(sample / "euribor6m_vols.csv", index_col=0),
        tables["euribor6m_vols"].unpivot(index="expiry", variable_name="tenor", value_name="vol"),
    ):
        settings["vols"]["EUR-EURIBOR-6M"]["file"] = matrix
        assert jaxlgm.price(FRAME, settings).select("id", "npv").rows() == expected


@pytest.mark.parametrize(
    ("content", "option", "value"),
    [
        ("\n".join([HEADER, SECOND.replace("2027-04-05,2034-04-05", "05/04/2027,05/04/2034")]), "date_order", "dmy"),
        (
            "\n".join([HEADER, SECOND]).replace(",", ";").replace("2500000", "2.500k").replace("0.03", "3%"),
            "decimal",
            ",",
        ),
        ("\n".join([HEADER, SECOND]).replace("2500000", '"2,500m"').replace("0.03", "3%"), "decimal", ","),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(priced, expected, content, option, value):
    assert f"set {option} to" in priced(content)["message"][0]
    assert priced(content, **{option: value})["npv"][0] == expected[1][1]


def test_a_code_page_can_be_named(priced):
    assert priced(CLEAN.replace("Aé", "東京").encode("cp932"), encoding="cp932")["id"][0] == "東京"


def test_duplicate_ids_are_priced_and_reported(priced, expected):
    found = priced(CLEAN + SECOND)
    assert found["status"].to_list() == ["ok", "warning", "warning"] and "duplicate" in found["message"][2]
    assert found["npv"][2] == expected[1][1]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"\xd0\xcf\x11\xe0....", "save it as xlsx"),
        (b"PK\x03\x04 broken", "not a readable xlsx"),
        (b"PAR1 broken", "not a readable Parquet"),
        (b"\x00\x01\x02\x00\x00\x00\x81", "not text"),
        ('[{"id": 1,}]', "not valid JSON"),
        ("[" * 100_000, "not valid JSON"),
        ('[{"id": 1, "id": 2}]', "same key twice"),
        (CLEAN.replace("spread", "Fixed Rate"), "more than one column"),
        (CLEAN.replace("Aé", '"A'), "line 2: a quote is left open"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_files_that_cannot_be_used(priced, content, cause):
    with pytest.raises(jaxlgm.InputError, match=cause):
        priced(content)


def test_limits(priced, market, tmp_path):
    assert (
        "limit of 960 calls"
        in jaxlgm.price(FRAME.head(1).with_columns(end=pl.lit("90Y"), call_frequency=pl.lit("1M")), market)["message"][
            0
        ]
    )
    with (tmp_path / "huge.csv").open("wb") as sparse:
        sparse.truncate(text.LARGEST_FILE + 1)
    with pytest.raises(jaxlgm.InputError, match="limit of 1 GB"):
        jaxlgm.read_deals(tmp_path / "huge.csv")
    with pytest.raises(jaxlgm.InputError, match="limit of 5,000,000 rows"):
        priced(HEADER + "\n" * (rows.MOST_ROWS + 1))
