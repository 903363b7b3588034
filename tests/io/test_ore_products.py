"""ORE's trades beyond plain swaptions, against QuantLib and the same deals in a table."""

import numpy as np
import pytest
import QuantLib as ql

import jaxlgm
from tests import quantlib
from tests.io.test_ore import INDEX, LEGS, NOTICE, RATE, leg, option, read, trade
from tests.markets import BP, EURIBOR, SOFR, npvs

FIXED = leg("Fixed", "true", "1Y", "30/360", RATE)


def floating(terms=INDEX, **more):
    return leg("Floating", "false", "6M", "A360", terms, **more)


def listed(name, *numbers):
    return f"<{name}s>{''.join(f'<{name}>{number}</{name}>' for number in numbers)}</{name}s>"


def priced(folder, market, *trades):
    (folder / "portfolio.xml").write_text(f"<Portfolio>{''.join(trades)}</Portfolio>")
    table = jaxlgm.price(folder / "portfolio.xml", market)
    assert "error" not in table["status"], table["message"].to_list()
    return table["npv"].to_numpy()


def test_americans_premiums_and_cash_settlement(tmp_path, flat):
    premium = "<PremiumAmount>5e4</PremiumAmount><PremiumCurrency>EUR</PremiumCurrency>"
    premium += "<PremiumPayDate>2026-06-15</PremiumPayDate>"
    pairs = [
        (option(["2026-01-05", "2028-03-16"], style="American"), {"exercise": "american", "last_call": "2028-03-16"}),
        (
            option(more=NOTICE + premium, position="Short"),
            {"position": "short", "premium": 5e4, "premium_date": "2026-06-15"},
        ),
        (
            option(["2027-03-18"], NOTICE + "<Settlement>Cash</Settlement>", style="European"),
            {"exercise": "european", "settlement": "par_yield"},
        ),
    ]
    found = priced(tmp_path, flat, *(trade("Swaption", right + LEGS, f"t{n}") for n, (right, _) in enumerate(pairs)))
    assert found == pytest.approx(npvs(flat, *(terms for _, terms in pairs)), rel=1e-10)


def test_geared_caps_and_capped_legs_are_quantlibs(tmp_path):
    vols = jaxlgm.CapletVols(expiries=["1Y", "30Y"], vols=[0.008, 0.008], type="normal")
    curves = {EURIBOR: jaxlgm.YieldCurve(zero_rates={"2066-03-16": 0.03})}
    market = jaxlgm.make_market("2026-03-16", curves=curves, caplets={EURIBOR: vols})
    geared = INDEX + listed("Spread", 0.002) + listed("Gearing", 1.5)
    bounds = listed("Cap", 0.06) + listed("Floor", 0.03)
    swap = trade("Swap", FIXED + floating(geared + bounds), "s")
    collar = trade("CapFloor", f"<LongShort>Short</LongShort>{floating(geared)}{bounds}", "c")

    curve, span = quantlib.flat_curve(), ("2027-03-18", "2036-03-18")
    terms = ([1e7], quantlib.schedule(*span, "6M"), ql.Euribor6M(curve))
    plain = ql.IborLeg(*terms, gearings=[1.5], spreads=[0.002])
    bounded = ql.IborLeg(*terms, gearings=[1.5], spreads=[0.002], caps=[0.06], floors=[0.03])
    flat_vol = ql.ConstantOptionletVolatility(0, quantlib.TARGET, ql.Following, 0.008, quantlib.A365, ql.Normal)
    ql.setCouponPricer(bounded, ql.BlackIborCouponPricer(ql.OptionletVolatilityStructureHandle(flat_vol)))
    fixed = ql.FixedRateLeg(quantlib.schedule(*span, "1Y"), quantlib.BOND, [1e7], [0.03])
    plain, bounded, fixed = (ql.CashFlows.npv(own, curve, False) for own in (plain, bounded, fixed))
    assert priced(tmp_path, market, swap, collar) == pytest.approx([bounded - fixed, bounded - plain], abs=1e-3 * BP)


def test_a_callable_bond_takes_its_terms_from_the_reference_data(tmp_path, flat):
    coupons = leg("Fixed", "false", "1Y", "ActActISMA", RATE, roll="U", notionals="<Notional>1</Notional>")
    bond = f"<ReferenceCurveId>{EURIBOR}</ReferenceCurveId><SettlementDays>2</SettlementDays>{coupons}"
    dates = f"<ScheduleData><Dates>{listed('Date', '2029-03-19', '2031-03-18')}</Dates></ScheduleData>"
    calls = f"<CallData>{listed('Style', 'Bermudan')}{dates}{listed('Price', 1.02, 1.01)}</CallData>"
    held = trade("CallableBond", "<BondData><SecurityId>X</SecurityId><BondNotional>1e7</BondNotional></BondData>")
    assert "referencedata.xml" in read(held, tmp_path)[1][0]

    terms = f"<CallableBondReferenceData><BondData>{bond}</BondData>{calls}</CallableBondReferenceData>"
    (tmp_path / "referencedata.xml").write_text(
        f'<ReferenceData><ReferenceDatum id="X">{terms}</ReferenceDatum></ReferenceData>'
    )
    same = {"product": "callable_bond", "side": None, "day_count": "ACT/ACT ICMA", "notice": "0D"}
    expected = npvs(flat, **same, call_dates="2029-03-19|2031-03-18", call_price="102|101")
    assert priced(tmp_path, flat, held) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize(
    ("kind", "value", "frequency", "millions"),
    [
        ("FixedAmount", 4e6, "1Y", [10, 10, 6, 2, 0]),
        ("RelativeToInitialNotional", 0.1, "3Y", [10, 10, 9, 9, 9, 8, 8, 8, 7]),
        ("RelativeToPreviousNotional", 0.5, "4Y", [10, 10, 5, 5, 5, 5, 2.5]),
        ("LinearToMaturity", 0, "1Y", [10, 10, 8.75, 7.5, 6.25, 5, 3.75, 2.5, 1.25]),
    ],
)
def test_amortization_rules(kind, value, frequency, millions):
    rule = (
        f"<Type>{kind}</Type><Value>{value}</Value><StartDate>2029-01-01</StartDate><Frequency>{frequency}</Frequency>"
    )
    rules = f"<Amortizations><AmortizationData>{rule}</AmortizationData></Amortizations></LegData>"
    row, messages = read(trade("Swap", FIXED.replace("</LegData>", rules) + floating()))
    assert not messages and np.array(row["notionals"].split("|"), float) / 1e6 == pytest.approx(millions)


def test_a_schedule_of_dates_and_ores_calendar_names():
    dates = f"<Dates><Calendar>US,UK</Calendar>{listed('Date', '2027-03-18', '2030-01-02', '2036-03-18')}</Dates>"
    before, _, rest = FIXED.partition("<Rules>")
    row, messages = read(trade("Swap", before + dates + rest.partition("</Rules>")[2] + floating()))
    assert (row["fixed_dates"], row["fixed_calendar"], messages) == ("2030-01-02|2036-03-18", "LONDON+US-SET", [])


@pytest.mark.parametrize(
    ("terms", "cells"),
    [
        ("<FixingDays>2</FixingDays>", {"lookback": "2"}),
        ("<Lookback>5D</Lookback>", {"lookback": "5", "observation_shift": "True"}),
        ("<IsAveraged>true</IsAveraged><RateCutoff>2</RateCutoff>", {"averaging": "simple", "lockout": "2"}),
    ],
)
def test_overnight_terms(terms, cells):
    legs = FIXED + floating(f"<Index>{SOFR}</Index>{terms}")
    row, messages = read(trade("Swap", legs.replace("TARGET", "US-SOFR")))
    daily = {name: row[name] for name in ("averaging", "lookback", "observation_shift", "lockout") if name in row}
    assert daily == cells
    assert ["ORE counts the observation period" in text for text in messages] == [True] * ("observation_shift" in cells)
