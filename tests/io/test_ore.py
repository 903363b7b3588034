import re
from pathlib import Path

import pytest
import QuantLib as ql

import jaxlgm
from jaxlgm.io.ore.portfolio import read_portfolio
from jaxlgm.io.xml.nodes import parse
from tests import quantlib
from tests.markets import BP, EURIBOR, SOFR, npvs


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

NO_INITIAL = "<NotionalInitialExchange>false</NotionalInitialExchange>"


def option(dates=CALLS, more=NOTICE, position="Long", style="Bermudan"):
    listed = "".join(
        f"<ExerciseDate>{quantlib.date(each.ISO() if isinstance(each, ql.Date) else each).ISO()}</ExerciseDate>"
        for each in dates
    )
    terms = f"<LongShort>{position}</LongShort><Style>{style}</Style>{more}"
    return f"<OptionData>{terms}<ExerciseDates>{listed}</ExerciseDates></OptionData>"


def fees(listed):
    return f"<ExerciseFees>{listed}</ExerciseFees>"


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
        ("Swaption", "FxOption", "FxOption is not supported"),
        ("Bermudan", "American", "two ExerciseDates"),
        ("<LegType>Floating", "<LegType>CMS", "CMS"),
        (INDEX, INDEX + "<Caps><Cap>0.05</Cap></Caps>", "Caps or Floors is not supported"),
        (INDEX, INDEX + "<IsInArrears>true</IsInArrears>", "IsInArrears"),
        (INDEX, "<Index>USD-LIBOR-3M</Index>", "USD-LIBOR-3M"),
        ("<FirstDate/>", "<FirstDate>2026-06-01</FirstDate>", "between its start and its end"),
        (NOTICE, "<Premiums><Premium><Amount>5e4</Amount></Premium></Premiums>", "PayDate"),
        (NOTICE, "<Settlement>Cash</Settlement><SettlementMethod>ParYieldCurve</SettlementMethod>", "ParYieldCurve"),
        ("<Currency>EUR", "<Currency>USD", "not the currency of the index"),
        (INDEX, INDEX + "<Gearings><Gearing>-1</Gearing></Gearings>", "float_gearing"),
        (INDEX, INDEX.replace("EUR-EURIBOR", "GBP-LIBOR"), "'GBP-LIBOR-6M' is not one of"),
        ("<desk>x</desk>", "<discount_curve>EUR-EONIA</discount_curve>", "discount_curve = 'EUR-EONIA'"),
        ("<desk>x</desk>", "<security_spread>BOND_1</security_spread>", "security_spread = 'BOND_1'"),
        (NOTICE, fees('<ExerciseFee currency="USD">5e4</ExerciseFee>'), "currency = USD"),
        (NOTICE, fees('<ExerciseFee currency="EUR">5e4</ExerciseFee><ExerciseFee>1e4</ExerciseFee>'), "or on none"),
        (NOTICE, "<NoticePeriod>1M2D</NoticePeriod>", "NoticePeriod"),
        ("</Notional>", "</Notional><Exchanges/>", "no NotionalInitialExchange, which ORE then takes as true"),
        ("</Notional>", f"</Notional><Exchanges>{NO_INITIAL}</Exchanges>", "no NotionalFinalExchange"),
        ("</Notional>", "</Notional><Notional/><Notional>5e6</Notional>", "Notional of several is empty"),
        ("</Notionals>", "</Notionals><Notionals><Notional>5e6</Notional></Notionals>", "only the first would be read"),
        ("<Notional>", '<Notional startDate="2030-03-18">5e6</Notional><Notional>', "the first Notional"),
        ("1e7", "10,000,000", "not a plain number"),
        ("2036-03-18</EndDate>", "03/18/2036</EndDate>", "day first"),
        (
            "<DayCounter>",
            "<PaymentLag>40</PaymentLag><PaymentCalendar>UK</PaymentCalendar><DayCounter>",
            "that pays on",
        ),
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


def read(text, folder=Path()):
    """One trade's row of the deals table, and the messages about it."""
    table = read_portfolio(str(folder / "portfolio.xml"), parse("portfolio.xml", text))
    return table.cells.row(0, named=True), [message for note in table.faults for message in note.texts()]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (NOTICE, NOTICE + "<PayOffAtExpiry>true</PayOffAtExpiry><AutomaticExercise>Y</AutomaticExercise>"),
        (NOTICE, NOTICE + "<Settlement>P</Settlement>"),
        (NOTICE, NOTICE + "<PremiumAmount>0e0</PremiumAmount><PremiumCurrency>EUR</PremiumCurrency>"),
        ("<Convention>MF", "<Convention>MODIFIEDF"),
        ("30/360", "T360"),
        ("EUR-EURIBOR", "EUR-EURIB"),
        (INDEX, INDEX + "<Gearings><Gearing>1e0</Gearing></Gearings><StubUseOriginalCurve>N</StubUseOriginalCurve>"),
        ("<FirstDate/>", "<RemoveFirstDate>false</RemoveFirstDate>"),
        ("<DayCounter>", "<PaymentCalendar>WeekendsOnly</PaymentCalendar><DayCounter>"),
        ("</Notional>", f"</Notional><Exchanges>{NO_INITIAL}{NO_INITIAL.replace('Initial', 'Final')}</Exchanges>"),
        ("<desk>x</desk>", "<desk>x</desk><discount_curve/>"),
    ],
)
def test_what_changes_nothing_in_ore_changes_nothing_here(old, new):
    assert old in SWAPTION
    assert read(SWAPTION.replace(old, new)) == (read(SWAPTION)[0], [])


@pytest.mark.parametrize("written", ["04/03/2027", "04-03-27", "04.03.2027", "20270304", "2027/03/04", "46450"])
def test_a_date_is_day_first_unless_it_begins_with_its_year(written):
    row, messages = read(trade("Swap", LEGS.replace("2027-03-18", written)))
    assert (row["start"], messages) == ("2027-03-04", [])


@pytest.mark.parametrize(
    ("name", "rule"),
    [("30/360", ql.Thirty360.USA), ("T360", ql.Thirty360.USA), ("30/360 (Bond Basis)", ql.Thirty360.BondBasis)],
)
def test_a_bare_30_360_is_the_us_one(priced, name, rule):
    """The two differ by two days or three in each period that starts on the last of February."""
    span = {"start": "2029-02-28", "end": "2031-08-28"}
    legs = leg("Fixed", "true", "6M", name, RATE, **span) + leg("Floating", "false", "6M", "A360", INDEX, **span)
    curve, dates = quantlib.flat_curve(), quantlib.schedule(*span.values(), "6M")
    paid = ql.FixedRateLeg(dates, ql.Thirty360(rule), [1e7], [0.03])
    received = ql.IborLeg([1e7], dates, ql.Euribor6M(curve))
    expected = ql.CashFlows.npv(received, curve, False) - ql.CashFlows.npv(paid, curve, False)
    assert priced(trade("Swap", legs))["npv"][0] == pytest.approx(expected, abs=1e-6 * BP)


def test_a_percentage_fee_is_of_the_next_period_of_either_leg():
    """The smaller notional counts where both legs start a period, and the floating leg's where only it does."""
    smaller = LEGS.replace("1e7", "6e6", 1)
    fee = fees('<ExerciseFee type="Percentage" currency="EUR">0.01</ExerciseFee>')
    for legs in (smaller, "".join(reversed(re.findall("(?s)<LegData>.*?</LegData>", smaller)))):
        row, messages = read(trade("Swaption", option(["2028-03-16", "2028-09-14"], fee) + legs))
        assert (row["fee"], messages) == ("60000|100000", [])


def test_fees_follow_the_exercise_dates_in_order_and_a_repeated_date_takes_a_place():
    listed = fees("".join(f"<ExerciseFee>{amount}</ExerciseFee>" for amount in (1000, 2000, 3000)))
    row, _ = read(trade("Swaption", option(["2029-03-15", "2028-03-16", "2028-03-16"], listed) + LEGS))
    assert (row["notification_dates"], row["fee"]) == ("2028-03-16|2029-03-15", "1000|3000")


def test_an_overnight_leg_is_paid_on_its_indexs_calendar():
    """Two days after 2 July 2029 is Independence Day, on which TARGET is open."""
    span = {"start": "2027-07-02", "end": "2029-07-02"}
    floating = leg("Floating", "false", "1Y", "A360", f"<Index>{SOFR}</Index>", **span)
    swap = trade("Swap", leg("Fixed", "true", "1Y", "A360", RATE, **span) + floating)
    lagged = swap.replace("<DayCounter>", "<PaymentLag>2</PaymentLag><DayCounter>")
    assert "the index's by default" in read(lagged)[1][0]
    assert not read(lagged.replace("TARGET", "US-SOFR"))[1]
    assert not read(lagged.replace("<DayCounter>", "<PaymentCalendar>TARGET</PaymentCalendar><DayCounter>"))[1]


@pytest.mark.parametrize(
    ("old", "new", "warning"),
    [
        ("<Notional>", '<Notional startdate="2030-03-18">', "the attribute startdate of Notional is not read"),
        ("<desk>x</desk>", "<pricing_product_type>Other</pricing_product_type>", "pricing_product_type"),
        ("<Tenor>6M", "<Tenor>1Y", "not over the index's 6M"),
        ("A360", "A365", "counts ACT/365F on an index that counts ACT/360"),
    ],
)
def test_what_may_make_ores_price_another_gets_a_warning(priced, old, new, warning):
    found = priced(SWAPTION.replace(old, new))
    assert found["status"][0] == "warning" and warning in found["message"][0]


def test_a_netting_set_is_found_among_its_details():
    details = "<NettingSetDetails><NettingSetId>CSA</NettingSetId></NettingSetDetails>"
    assert read(SWAPTION.replace("</Envelope>", details + "</Envelope>"))[0]["netting_set"] == "CSA"
