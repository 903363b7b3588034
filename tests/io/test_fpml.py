"""FpML confirmations, in the shape of the standard's own examples, against the same deals in a table."""

import pytest

import jaxlgm
from jaxlgm.io.sources import read_table
from jaxlgm.io.tables.file_options import FileOptions
from tests.markets import npvs

CENTRES = '<businessCentersReference href="centres"/>'


def tag(name, *content, **attributes):
    written = "".join(f' {key}="{value}"' for key, value in attributes.items())
    return f"<{name}{written}>{''.join(map(str, content))}</{name}>"


def adjustments(name="dateAdjustments", roll="MODFOLLOWING"):
    return tag(name, tag("businessDayConvention", roll), CENTRES)


def dates(name, *days):
    return tag(name, *(tag("unadjustedDate", day) for day in days), adjustments())


def period(count, unit):
    return tag("periodMultiplier", count) + tag("period", unit)


def offset(name, days, reference, *more):
    terms = period(days, "D") + tag("dayType", "Business") + tag("businessDayConvention", "NONE") + CENTRES
    return tag(name, terms, f'<dateRelativeTo href="{reference}"/>', *more)


def parties(first, second, roles=("payer", "receiver")):
    return "".join(
        f'<{role}PartyReference href="{party}"/>' for role, party in zip(roles, (first, second), strict=True)
    )


def stream(name, payer, receiver, length, day_count, rate, resets=""):
    schedule = dates("effectiveDate", "2027-03-18") + dates("terminationDate", "2036-03-18Z")
    schedule += adjustments("calculationPeriodDatesAdjustments")
    schedule += tag("calculationPeriodFrequency", length, tag("rollConvention", 18))
    payments = tag("paymentFrequency", length) + tag("payRelativeTo", "CalculationPeriodEndDate")
    notional = tag(
        "notionalSchedule", tag("notionalStepSchedule", tag("initialValue", "10000000.00"), tag("currency", "EUR"))
    )
    return tag(
        "swapStream",
        parties(payer, receiver),
        tag("calculationPeriodDates", schedule, id=f"{name}Dates"),
        tag("paymentDates", payments, adjustments("paymentDatesAdjustments"), id=f"{name}Payments"),
        resets,
        tag("calculationPeriodAmount", tag("calculation", notional, rate, tag("dayCountFraction", day_count))),
    )


INDEX = tag("floatingRateIndex", "EUR-EURIBOR-Reuters") + tag("indexTenor", period(6, "M"))
FIXING = tag("resetRelativeTo", "CalculationPeriodStartDate") + offset("fixingDates", -2, "resets")
RESETS = tag("resetDates", FIXING, tag("resetFrequency", period(6, "M")), id="resets")
RATE = tag("initialValue", 0.03)
STREAMS = stream("fixed", "a", "b", period(1, "Y"), "30/360", tag("fixedRateSchedule", RATE))
STREAMS += stream("float", "b", "a", period(6, "M"), "ACT/360", tag("floatingRateCalculation", INDEX), RESETS)

TAKES_EFFECT = tag("relevantUnderlyingDate", offset("relativeDates", 2, "exercise"))
EUROPEAN = tag("europeanExercise", tag("expirationDate", dates("adjustableDate", "2027-03-16")), id="exercise")
BOUNDS = tag("scheduleBounds", tag("unadjustedFirstDate", "2029-03-18"), tag("unadjustedLastDate", "2033-03-18"))
BERMUDAN = tag("bermudaExercise", tag("bermudaExerciseDates", offset("relativeDates", -5, "fixedPayments", BOUNDS)))
MID_PERIOD = tag("bermudaExerciseDates", dates("adjustableDates", "2028-06-13", "2029-06-13")) + TAKES_EFFECT
WINDOW = tag("commencementDate", dates("adjustableDate", "2026-03-16")) + tag(
    "expirationDate", dates("adjustableDate", "2028-03-14")
)
PREMIUM = tag(
    "premium",
    parties("a", "b"),
    tag("paymentAmount", tag("currency", "EUR"), tag("amount", 5e4)),
    dates("paymentDate", "2026-06-15"),
)
BUYER = parties("a", "b", ("buyer", "seller"))


def swaption(*terms):
    return tag(
        "swaption", BUYER, *terms, tag("exerciseProcedure", tag("followUpConfirmation", "true")), tag("swap", STREAMS)
    )


def document(*products):
    header = tag("tradeHeader", tag("partyTradeIdentifier", '<partyReference href="a"/>', tag("tradeId", "T1")))
    trades = [tag("trade", header.replace("T1", f"T{number}"), product) for number, product in enumerate(products)]
    names = [tag("party", tag("partyId", name), id=name[-1].lower()) for name in ("Bank A", "Fund B")]
    centres = tag("businessCenters", tag("businessCenter", "EUTA"), id="centres")
    return tag("dataDocument", *trades, *names, xmlns="http://www.fpml.org/FpML-5/confirmation").replace(
        CENTRES, centres, 1
    )


@pytest.fixture
def file_of(tmp_path):
    def written(text):
        (tmp_path / "trades.xml").write_text(text)
        return tmp_path / "trades.xml"

    return written


def test_confirmations_price_as_the_same_deals_from_either_side(flat, file_of):
    calls = {"first_call": "2029-03-18", "last_call": "2033-03-18", "notice": "5BD"}
    pairs = [
        (tag("swap", STREAMS), {"product": "swap"}),
        (swaption(PREMIUM, EUROPEAN), {"exercise": "european", "premium": 5e4, "premium_date": "2026-06-15"}),
        (swaption(BERMUDAN), calls),
        (swaption(tag("bermudaExercise", MID_PERIOD, id="exercise")), {"call_dates": "2028-06-15|2029-06-15"}),
        (
            swaption(tag("americanExercise", WINDOW, TAKES_EFFECT, id="exercise")),
            {"exercise": "american", "last_call": "2028-03-16"},
        ),
        (tag("swap", STREAMS, tag("cancelableProvision", BUYER, BERMUDAN)), {"product": "callable_swap"} | calls),
    ]
    file = file_of(document(*(product for product, _ in pairs)))
    expected = npvs(flat, *(terms for _, terms in pairs))
    for party, sign in (("Bank A", 1), ("b", -1)):
        assert jaxlgm.price(file, flat, {"party": party})["npv"].to_numpy() == pytest.approx(sign * expected, rel=1e-10)


def test_with_no_party_the_first_is_taken_with_a_warning(flat, file_of):
    file = file_of(document(swaption(EUROPEAN)))
    assert jaxlgm.check(file, flat).rows() == [
        ("warning", "T0", "it is valued from the side of a or Bank A; set party to say whose")
    ]
    with pytest.raises(jaxlgm.InputError, match="its parties are a or Bank A, b or Fund B"):
        jaxlgm.read_deals(file, party="Bank C")


STEP = tag("step", tag("stepDate", "2029-03-18"), tag("stepValue", 0.04))
OVERNIGHT = tag("floatingRateIndex", "EUR-EuroSTR")
PARAMETERS = tag("calculationParameters", tag("calculationMethod", "Averaging"), "<observationShift/>")
LATE_PAYMENT = tag("cashSettlementPaymentDate", tag("adjustableDates", tag("unadjustedDate", "2029-03-19")))
EARLY_VALUATION = tag("cashSettlementValuationDate", period(-100, "D"))
CASH = tag("cashSettlement", tag("parYieldCurveUnadjustedMethod", tag("quotationRateType", "Mid")))


@pytest.mark.parametrize(
    ("changes", "cells"),
    [
        ({RATE: RATE + STEP}, {"fixed_rate": "0.03|0.03|0.04"}),
        ({BUYER: BUYER + CASH + tag("swaptionStraddle", "true")}, {"settlement": "par_yield", "side": "straddle"}),
        ({INDEX: OVERNIGHT + PARAMETERS, RESETS: ""}, {"index": "EUR-ESTR", "averaging": "simple", "lookback": "5"}),
        (
            {
                "<calculationPeriodFrequency>": tag("firstRegularPeriodStartDate", "2034-03-18")
                + "<calculationPeriodFrequency>"
            },
            {"fixed_dates": "2034-03-18|2035-03-18|2036-03-18"},
        ),
        (
            {
                "<payRelativeTo>": tag("paymentDaysOffset", period(2, "D"), tag("dayType", "Business"))
                + "<payRelativeTo>"
            },
            {"fixed_pay_lag": "2"},
        ),
    ],
)
def test_terms_become_columns(file_of, changes, cells):
    product = swaption(EUROPEAN)
    for old, new in changes.items():
        product = product.replace(old, new)
    table = read_table(file_of(document(product)), FileOptions(party="a"))
    assert not table.faults and table.cells.select(list(cells)).row(0, named=True) == cells


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (INDEX, INDEX + tag("capRateSchedule", RATE), "capRateSchedule is not supported"),
        ("</swap>", tag("earlyTerminationProvision", tag("x", 1)) + "</swap>", "earlyTerminationProvision"),
        ("CalculationPeriodStartDate", "CalculationPeriodEndDate", "resetRelativeTo"),
        (period(-2, "D"), period(-5, "D"), "fixingDates 5 days before"),
        ("EUR-EURIBOR-Reuters", "EUR-LIBOR-BBA", "EUR-LIBOR-BBA-6M"),
        (RATE, RATE + STEP.replace("03-18", "05-01"), "not the start of a period"),
        ("<rollConvention>18", "<rollConvention>IMM", "rollConvention"),
        ("0.03", "3%", "not a plain number"),
        (BUYER, BUYER + CASH.replace("<par", LATE_PAYMENT + "<par", 1), "cashSettlementPaymentDate over 10 days"),
        (BUYER, BUYER + CASH.replace("<par", EARLY_VALUATION + "<par", 1), "cashSettlementValuationDate over 10 days"),
        ("swaption>", "capFloor>", "the product capFloor"),
    ],
)
def test_an_unsupported_element_fails_its_trade_by_name(flat, file_of, old, new, cause):
    file = file_of(document(swaption(EUROPEAN).replace(old, new), swaption(EUROPEAN)))
    ((severity, trade, message),) = jaxlgm.check(file, flat, {"party": "a"}).rows()
    assert (severity, trade) == ("error", "T0") and cause in message


def test_fixings_on_another_calendar_earn_a_warning(file_of):
    tokyo = tag("applicableBusinessDays", tag("businessCenters", tag("businessCenter", "JPTO")))
    parameters = PARAMETERS.replace("<observationShift/>", tokyo)
    product = swaption(EUROPEAN).replace(INDEX, OVERNIGHT + parameters).replace(RESETS, "")
    table = read_table(file_of(document(product)), FileOptions(party="a"))
    assert ["applicableBusinessDays are not used" in text for note in table.faults for text in note.texts()] == [True]


def test_no_entity_is_read(file_of):
    with pytest.raises(jaxlgm.InputError, match="DOCTYPE"):
        jaxlgm.read_deals(file_of('<!DOCTYPE d [<!ENTITY x "y">]>' + document(swaption(EUROPEAN))))
