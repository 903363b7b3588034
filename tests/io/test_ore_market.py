"""ORE's quote files, converted."""

import io

import numpy as np
import polars as pl
import pytest
import QuantLib as ql

import jaxlgm
from jaxlgm.cli.main import run
from jaxlgm.io.ore_market.conversion import Conversion
from tests import quantlib
from tests.markets import BP, EURIBOR, SOFR, deals, npvs

SWAPS = {f"IR_SWAP/RATE/USD/SOFR/2D/1D/{years}Y": 0.04 for years in (1, 5, 15)}
VOLS = "SWAPTION/RATE_NVOL/USD/SOFR"


@pytest.fixture
def convert(tmp_path):
    def converted(quotes, date="2026-03-16", fixings=None):
        pairs = quotes.items() if isinstance(quotes, dict) else quotes
        (tmp_path / "quotes.txt").write_text("".join(f"{date} {name} {value}\n" for name, value in pairs))
        (tmp_path / "fixings.txt").write_text(fixings or "")
        return Conversion(tmp_path / "quotes.txt", tmp_path / "fixings.txt" if fixings else None, None)

    return converted


def rows(conversion, name):
    return pl.read_csv(io.StringIO(conversion.files[name])).rows()


def smile(place, at_the_money, vols):
    quotes = {f"{VOLS}/{place}/Smile/{offset}": vol for offset, vol in vols.items()}
    return quotes | {f"{VOLS}/{place}/ATM": at_the_money}


def test_converted_quotes_price_as_the_originals(market, tmp_path, capsys):
    lines = ["# a comment", "20260316 FX/RATE/EUR/USD 1.1", "2026-03-13 MM/RATE/EUR/2D/6M 0.05"]
    at_the_money = {}
    for name, tag, tenor in [(SOFR, "USD/SOFR", "1D"), ("EUR-ESTR", "EUR", "1D"), (EURIBOR, "EUR", "6M")]:
        keys = {"ON": f"MM/RATE/{tag}/0D/1D", "6M": f"MM/RATE/{tag}/2D/6M", "6Mx12M": f"FRA/RATE/{tag}/6M/6M"}
        quotes = zip(market._data.curves[name].labels, market._data.curves[name].rates, strict=True)
        lines += [
            f"2026-03-16,{keys.get(label, f'IR_SWAP/RATE/{tag}/2D/{tenor}/{label}')},{rate}" for label, rate in quotes
        ]
        for lattice in market._data.vols[name]["swaption"].lattices.values() if name in market._data.vols else ():
            for place, vol in np.ndenumerate(lattice.values):
                strike = f"Smile/{lattice.axes[2][place[2]]}" if len(place) > 2 else "ATM"
                expiry, length = lattice.labels[0][place[0]], lattice.labels[1][place[1]]
                vol += at_the_money.get((name, expiry, length), 0)  # ORE's smile quotes are whole vols
                at_the_money.setdefault((name, expiry, length), vol)
                lines.append(f"20260316 SWAPTION/RATE_NVOL/{tag}/{expiry}/{length}/{strike} {vol}")
    (tmp_path / "quotes.txt").write_text("\n".join(lines))
    (tmp_path / "fixings.txt").write_text("2026-03-13 USD-SOFR 0.036\n2026-03-13 USD-LIBOR-3M 0.04\n")
    command = [
        "convert-ore",
        str(tmp_path / "quotes.txt"),
        str(tmp_path / "out"),
        "--fixings",
        str(tmp_path / "fixings.txt"),
    ]
    assert run(command) == 2 and "choose one with --date" in capsys.readouterr().err
    assert run([*command, "--date", "2026-03-16"]) == 0 and "left out 1 of FX/RATE/EUR" in capsys.readouterr().err
    book = deals({}, {"index": SOFR}, {"index": SOFR, "product": "swap", "start": "2026-03-13", "end": "2030-03-13"})
    found = jaxlgm.price(book, tmp_path / "out" / "market.toml")["npv"].to_numpy()
    assert found == pytest.approx(jaxlgm.price(book, market)["npv"].to_numpy(), rel=1e-12)


def test_a_smile_quote_is_a_whole_vol(convert, tmp_path):
    """The strike is beyond the last quote, so the European is worth Bachelier's price at that quote."""
    conversion = convert(SWAPS | smile("5Y/5Y", 0.008, {-0.005: 0.0078, 0.005: 0.0091}))
    for name, text in conversion.files.items():
        (tmp_path / name).write_text(text)
    market = jaxlgm.read_market(tmp_path / "market.toml")
    quantlib.set_today()
    quotes = [(ql.Period(name.rpartition("/")[2]), rate) for name, rate in SWAPS.items()]
    curve = quantlib.bootstrapped([ql.OISRateHelper(2, *quote, ql.Sofr(), paymentLag=2) for quote in quotes])
    swap = quantlib.sofr_swap(curve, "2031-03-18", "2036-03-18", rate=0.05)
    option = ql.Swaption(swap, ql.EuropeanExercise(quantlib.date("2031-03-14")))
    option.setPricingEngine(ql.BachelierSwaptionEngine(curve, ql.makeQuoteHandle(0.0091), quantlib.A365))
    found = npvs(market, index=SOFR, start="5Y", exercise="european", fixed_rate=0.05)
    assert found == pytest.approx(option.NPV(), abs=1e-3 * BP)
    assert not conversion.warnings


def test_a_smile_quote_that_is_zero_or_absent_is_filled_from_its_neighbours(convert):
    full = smile("1Y/5Y", 0.009, {-0.02: 0.0, -0.01: 0.0086, 0.005: 0.0, 0.01: 0.0098, 0.02: 0.011})
    sparse = smile("5Y/5Y", 0.008, {0.02: 0.01})
    conversion = convert(SWAPS | full | sparse)
    spreads = [1e4 * row[-1] for row in rows(conversion, "usd-sofr-smile.csv")]
    assert spreads == pytest.approx([-4, -4, 4, 8, 20, 0, 0, 5, 10, 20])
    assert "zero or missing" in conversion.warnings[0] and "6, such as 1Y/5Y at -0.02" in conversion.warnings[0]


def test_a_smile_is_measured_from_the_atm_vol_of_the_same_length(convert):
    quotes = {f"{VOLS}/1Y/5Y/ATM": 0.009, f"{VOLS}/12M/5Y/Smile/0.01": 0.0095, f"{VOLS}/12M/5Y/Smile/0": 0.0092}
    conversion = convert(SWAPS | quotes | {f"{VOLS}/2Y/5Y/Smile/0.01": 0.01})
    assert rows(conversion, "usd-sofr-smile.csv") == [("1Y", "5Y", 0.01, 0.0005)]
    assert "differ from the ATM vol" in conversion.warnings[0]
    assert conversion.warnings[1] == "left out 1 of SWAPTION/RATE_NVOL/USD"


def test_spreads_in_place_of_smile_quotes_are_refused(convert):
    conversion = convert(SWAPS | smile("5Y/5Y", 0.008, {-0.005: -0.0002, 0.005: 0.0011}))
    assert "whole vols, not spreads" in conversion.warnings[0] and "[vols" not in conversion.files["market.toml"]


def test_a_surface_has_the_tag_and_the_shift_of_its_own_index(convert):
    quotes = {"IR_SWAP/RATE/EUR/ESTER/2D/1D/5Y": 0.02}
    for tag, vol, shift in (("EUR", 0.3, 0.03), ("EUR/ESTER", 0.2, 0.02)):
        quotes |= {f"SWAPTION/RATE_SLNVOL/{tag}/1Y/5Y/ATM": vol, f"SWAPTION/SHIFT/{tag}/5Y": shift}
    conversion = convert(quotes)
    assert rows(conversion, "eur-estr-vols.csv") == [("1Y", 0.2)] and "shift = 0.02" in conversion.files["market.toml"]


def test_quotes_that_name_no_index_stay_out_of_a_named_overnight_curve(convert):
    """In ORE's files the unnamed ones are EONIA's, 8.5 bp higher."""
    eonia = {"MM/RATE/EUR/0D/1D": 0.02085} | {f"IR_SWAP/RATE/EUR/2D/1D/{tenor}": 0.02085 for tenor in ("2Y", "5Y")}
    estr = {f"IR_SWAP/RATE/EUR/ESTER/2D/1D/{tenor}": 0.02 for tenor in ("1Y", "5Y")}
    assert rows(convert(estr | eonia), "eur-estr-curves.csv") == [("swap", "1Y", 0.02), ("swap", "5Y", 0.02)]
    assert "are taken as EUR-ESTR" in convert(eonia).warnings[0]


@pytest.mark.parametrize("name", ["MM/RATE/EUR/0D/6M", "FRA/RATE/EUR/2W/6M", "IR_SWAP/RATE/EUR/3W/6M/2Y"])
def test_an_instrument_that_starts_away_from_spot_is_not_taken_to_start_there(convert, name):
    conversion = convert({"IR_SWAP/RATE/EUR/2D/6M/5Y": 0.03, name: 0.02})
    assert rows(conversion, "eur-euribor-6m-curves.csv") == [("swap", "5Y", 0.03)]
    assert conversion.warnings[-1].startswith("left out 1 of")


def test_a_swap_with_another_spot_lag_is_used_with_a_warning_unless_the_standard_one_is_there(convert):
    other = {"IR_SWAP/RATE/USD/SOFR/0D/1D/5Y": 0.041}
    assert "in 2 business days and not 0" in convert(other).warnings[0]
    assert ("swap", "5Y", 0.04) in rows(convert(SWAPS | other), "usd-sofr-curves.csv")


def test_the_first_of_two_values_is_kept(convert):
    conversion = convert([*SWAPS.items(), ("IR_SWAP/RATE/USD/SOFR/2D/1D/5Y", 0.05)])
    assert ("swap", "5Y", 0.04) in rows(conversion, "usd-sofr-curves.csv") and "given again" in conversion.warnings[0]


def test_dates_are_day_first_and_later_fixings_are_left_out(convert):
    conversion = convert(SWAPS, "03/02/2026", "02/02/2026 USD-SOFR-1D 0.036\n04/02/2026 USD-SOFR 0.037\n")
    assert "valuation_date = 2026-02-03" in conversion.files["market.toml"]
    assert rows(conversion, "usd-sofr-fixings.csv") == [("2026-02-02", 0.036)]
    assert conversion.warnings == [
        "03/02/2026 is read day first, as ORE reads it: 2026-02-03",
        "left out 1 of fixings of USD-SOFR after the valuation date",
    ]


def test_cells_may_be_in_quotation_marks(convert):
    quoted = {f'"{name}"': f'"{rate}"' for name, rate in SWAPS.items()}
    assert convert(quoted, '"2026-03-16"').files == convert(SWAPS).files


def test_futures_meeting_dates_basis_swaps_caps_and_credit_are_converted(convert):
    quotes = {
        "OI_FUTURE/PRICE/USD/2026-09/XCME:SRA/3M": 96.4,
        "OI_FUTURE/PRICE/USD/2026-05/XCME:SR1/1M": 96.3,
        "IR_SWAP/RATE/USD/SOFR/20260318/1D/20260429": 0.036,
        "MM_FUTURE/PRICE/EUR/2026-06/XICE:FEI/3M": 97.9,
        "BASIS_SWAP/BASIS_SPREAD/3M/6M/EUR/2Y": 0.0005,
        "BASIS_SWAP/BASIS_SPREAD/3M/6M/EUR/40Y": -0.0008,
        "CAPFLOOR/RATE_NVOL/USD/5Y/1D/0/0/0.03": 0.0085,
        "HAZARD_RATE/RATE/ACME/SR/USD/1Y": 0.01,
        "HAZARD_RATE/RATE/ACME/SR/USD/4Y": 0.03,
        "RECOVERY_RATE/RATE/ACME/SR/USD": 0.4,
    }
    conversion = convert(SWAPS | quotes)
    assert not any("left out" in warning for warning in conversion.warnings)
    assert [row[1] for row in rows(conversion, "usd-sofr-curves.csv")[:3]] == [
        "2026-03-18x2026-04-29",
        "2026-05+1",
        "2026-06",
    ]
    assert rows(conversion, "eur-euribor-6m-curves.csv")[0] == (
        "basis",
        "2Y",
        0.0005,
        "EUR-EURIBOR-3M",
        "EUR-EURIBOR-3M",
    )
    assert rows(conversion, "usd-sofr-caplets.csv") == [("5Y", 0.03, 0.0085)]
    assert [spread for _, spread in rows(conversion, "acme-credit.csv")] == pytest.approx([0.006, 0.015])


def test_a_section_that_a_market_would_refuse_is_left_out(convert):
    conversion = convert(SWAPS | {"IR_SWAP/RATE/JPY/2D/1D/5Y": 0.001, "SWAPTION/RATE_LNVOL/JPY/1M/2Y/ATM": 5.1})
    conversion.leave_out_faults()
    assert set(conversion.files) == {"market.toml", "usd-sofr-curves.csv", "jpy-tona-curves.csv"}
    assert any(warning.startswith("[vols.JPY-TONA] is left out") for warning in conversion.warnings)


def test_an_fra_with_two_values_that_are_far_apart_is_left_out(convert):
    conversion = convert([("IR_SWAP/RATE/EUR/2D/6M/5Y", 0.001), *(("FRA/RATE/EUR/6M/6M", rate) for rate in (0.015, 0))])
    assert rows(conversion, "eur-euribor-6m-curves.csv") == [("swap", "5Y", 0.001)] and "both" in conversion.warnings[0]
