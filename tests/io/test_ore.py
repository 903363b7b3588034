import numpy as np
import pytest
import QuantLib as ql

import jaxlgm
from jaxlgm.cli.main import run
from tests import quantlib
from tests.markets import BP, EURIBOR, SOFR, deals, npvs


def leg(
    kind,
    payer,
    tenor,
    day_count,
    terms,
    start="2027-03-18",
    end="2036-03-18",
    roll="MF",
    notionals="<Notional>1e7</Notional>",
):
    return f"""<LegData><LegType>{kind}</LegType><Payer>{payer}</Payer><Currency>EUR</Currency>
      <Notionals>{notionals}</Notionals><DayCounter>{day_count}</DayCounter><PaymentConvention>F</PaymentConvention>
      <ScheduleData><Rules><StartDate>{start}</StartDate><EndDate>{end}</EndDate><Tenor>{tenor}</Tenor>
      <Calendar>TARGET</Calendar><Convention>{roll}</Convention><Rule>Forward</Rule><FirstDate/></Rules></ScheduleData>
      <{kind}LegData>{terms}</{kind}LegData></LegData>"""


RATE, INDEX = "<Rates><Rate>0.03</Rate></Rates>", f"<Index>{EURIBOR}</Index><FixingDays>2</FixingDays>"
LEGS = leg("Fixed", "true", "1Y", "30/360", RATE) + leg("Floating", "false", "6M", "A360", INDEX)
CALLS = quantlib.schedule("2027-03-18", "2036-03-18", "1Y").dates()[:-1]
NOTICE = "<NoticePeriod>2D</NoticePeriod><NoticeCalendar>TARGET</NoticeCalendar><NoticeConvention>F</NoticeConvention>"


def option(dates=CALLS, more=NOTICE, position="Long", style="Bermudan"):
    listed = "".join(
        f"<ExerciseDate>{quantlib.date(each.ISO() if isinstance(each, ql.Date) else each).ISO()}</ExerciseDate>"
        for each in dates
    )
    terms = f"<LongShort>{position}</LongShort><Style>{style}</Style>{more}"
    return f"<OptionData>{terms}<ExerciseDates>{listed}</ExerciseDates></OptionData>"


def trade(kind, body, name="t"):
    envelope = (
        "<Envelope><CounterParty>Bank</CounterParty><AdditionalFields><desk>x</desk></AdditionalFields></Envelope>"
    )
    return f'<Trade id="{name}"><TradeType>{kind}</TradeType>{envelope}<{kind}Data>{body}</{kind}Data></Trade>\n'


SWAPTION = trade("Swaption", option() + LEGS)
CALLABLE = trade("CallableSwap", option(position="Short") + LEGS, "c")
PORTFOLIO = f"<Portfolio>\n{SWAPTION}{trade('Swap', LEGS, 's')}{CALLABLE}</Portfolio>"


@pytest.fixture
def priced(flat, tmp_path):
    def price(text):
        (tmp_path / "portfolio.xml").write_text(
            text if text.startswith(("<P", "<!")) else f"<Portfolio>{text}</Portfolio>"
        )
        return jaxlgm.price(tmp_path / "portfolio.xml", flat)

    return price


def test_trades_price_as_the_same_deals(priced, flat):
    found = priced(PORTFOLIO)
    expected = npvs(flat, {}, {"product": "swap"}, {"product": "callable_swap", "position": "short"})
    assert found["npv"].to_numpy() == pytest.approx(expected, rel=1e-12) and set(found["counterparty"]) == {"Bank"}


def test_each_leg_is_joined_at_its_own_next_period_and_a_fee_is_paid_on_its_own_date(priced):
    """So deep in the money that the option is its swap. The legs roll apart on 2029-03-31, a Saturday."""
    terms = {"start": "2028-03-31", "end": "2033-03-31"}
    steps = '<Notional>1e7</Notional><Notional startDate="2030-03-30">6e6</Notional>'
    fixed = leg("Fixed", "false", "1Y", "ACT/ACT", RATE.replace("0.03", "0.2"), roll="F", notionals=steps, **terms)
    floating = leg(
        "Floating", "true", "6M", "A360", INDEX + "<Spreads><Spread>0.002</Spread></Spreads>", notionals=steps, **terms
    )
    fee = '<ExerciseFees><ExerciseFee type="Percentage">0.01</ExerciseFee></ExerciseFees>'
    fee += "<ExerciseFeeSettlementPeriod>3M</ExerciseFeeSettlementPeriod>"
    found = priced(trade("Swaption", option(["2029-03-01"], fee, style="European") + fixed + floating))

    curve, span = quantlib.flat_curve(), list(map(quantlib.date, terms.values()))
    dates = [
        ql.Schedule(*span, ql.Period(tenor), quantlib.TARGET, roll, roll, ql.DateGeneration.Forward, False)
        for tenor, roll in (("1Y", ql.Following), ("6M", ql.ModifiedFollowing))
    ]
    amounts = [
        [
            6e6 if start >= quantlib.TARGET.adjust(quantlib.date("2030-03-30"), each.businessDayConvention()) else 1e7
            for start in each.dates()[:-1]
        ]
        for each in dates
    ]
    received = ql.FixedRateLeg(dates[0], ql.ActualActual(ql.ActualActual.ISDA), amounts[0], [0.2])[1:]
    paid = ql.IborLeg(amounts[1], dates[1], ql.Euribor6M(curve), spreads=[0.002])[2:]
    expected = ql.CashFlows.npv(received, curve, False) - ql.CashFlows.npv(paid, curve, False)
    assert found["npv"][0] == pytest.approx(expected - 1e5 * curve.discount(quantlib.date("2029-06-01")), abs=1e-6 * BP)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("Swaption", "CapFloor", "CapFloor is not supported"),
        ("Bermudan", "American", "Style = 'American'"),
        ("<LegType>Floating", "<LegType>CMS", "CMS"),
        (INDEX, INDEX + "<Caps><Cap>0.05</Cap></Caps>", "Caps is not supported"),
        (INDEX, INDEX + "<Gearings><Gearing>2</Gearing></Gearings>", "Gearing"),
        (INDEX, INDEX + "<IsInArrears>true</IsInArrears>", "IsInArrears"),
        (INDEX, "<Index>USD-LIBOR-3M</Index>", "USD-LIBOR-3M"),
        ("<FirstDate/>", "<FirstDate>2027-06-01</FirstDate>", "FirstDate"),
        (NOTICE, "<Premiums><Premium><Amount>5e4</Amount></Premium></Premiums>", "Amount"),
        (NOTICE, "<Settlement>Cash</Settlement><SettlementMethod>ParYieldCurve</SettlementMethod>", "ParYieldCurve"),
        ("<Currency>EUR", "<Currency>USD", "not the currency of the index"),
    ],
)
def test_an_unsupported_feature_fails_its_trade_by_name(priced, old, new, cause):
    found = priced(SWAPTION.replace(old, new) + trade("Swap", LEGS, "s"))
    assert (
        found["status"].to_list() == ["error", "ok"]
        and cause in found["message"][0]
        and "required" not in found["message"][0]
    )


def test_no_entity_is_read(priced, tmp_path):
    (tmp_path / "secret").write_text("secret")
    with pytest.raises(jaxlgm.InputError, match="DOCTYPE"):
        priced(
            f'<!DOCTYPE Portfolio [<!ENTITY x SYSTEM "{(tmp_path / "secret").as_uri()}">]><Portfolio>&x;</Portfolio>'
        )


def test_converted_quotes_price_as_the_originals(market, tmp_path, capsys):
    lines = ["# a comment", "20260316 FX/RATE/EUR/USD 1.1", "2026-03-13 MM/RATE/EUR/2D/6M 0.05"]
    for name, tag, tenor in [(SOFR, "USD/SOFR", "1D"), ("EUR-ESTR", "EUR", "1D"), (EURIBOR, "EUR", "6M")]:
        keys = {"ON": f"MM/RATE/{tag}/0D/1D", "6M": f"MM/RATE/{tag}/2D/6M", "6Mx12M": f"FRA/RATE/{tag}/6M/6M"}
        quotes = zip(market._curves[name].labels, market._curves[name].rates, strict=True)
        lines += [
            f"2026-03-16,{keys.get(label, f'IR_SWAP/RATE/{tag}/2D/{tenor}/{label}')},{rate}" for label, rate in quotes
        ]
        for lattice in market._vols[name]["swaption"].lattices.values() if name in market._vols else ():
            for place, vol in np.ndenumerate(lattice.values):
                strike = f"Smile/{lattice.axes[2][place[2]]}" if len(place) > 2 else "ATM"
                expiry, length = lattice.labels[0][place[0]], lattice.labels[1][place[1]]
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
    assert jaxlgm.price(book, tmp_path / "out" / "market.toml")["npv"].equals(jaxlgm.price(book, market)["npv"])
