import dataclasses
import re

import polars as pl

import jaxlgm
from tests.markets import deals

ATTACK = "</script><img src=x onerror=alert(1)>"


def test_the_page_stands_alone_and_escapes_its_inputs(market, tmp_path):
    found = jaxlgm.risk_report(deals({"id": ATTACK}, {"side": ATTACK}, {"fixed_rate": 0.15}), market)
    found.write_html(tmp_path / "risk.html")
    page = (tmp_path / "risk.html").read_text(encoding="utf-8")
    assert "<img" not in page and page.count("</script>") == 1 and "&lt;img src=x" in page
    assert not re.search(r"https?:|<link|@import", page)
    assert f"{found.totals.filter(measure='vega')['value'].sum():,.0f}" in page
    assert all(text in page for text in ("EUR-ESTR delta", "Largest positions", "Failures", "strike limited"))


def test_ten_thousand_deals_add_data_but_no_rows(market, tmp_path):
    one = jaxlgm.risk_report(deals(fixed_rate=0.15), market)
    many = dataclasses.replace(one, prices=pl.concat([one.prices] * 10_000), risks=pl.concat([one.risks] * 10_000))
    many.write_html(tmp_path / "risk.html")
    page = (tmp_path / "risk.html").read_text(encoding="utf-8")
    assert page.count("<tr") < 200 and len(page) < 4e6 and "10,000 deals priced" in page


def test_a_page_with_no_priced_deal(market, tmp_path):
    jaxlgm.risk_report(deals(side="?"), market).write_html(tmp_path / "risk.html")
    assert "1 failed" in (tmp_path / "risk.html").read_text(encoding="utf-8")


def test_credit_and_exchange_rate_risks_have_their_totals(market, tmp_path):
    report = jaxlgm.risk_report(deals(), market)
    others = report.totals.head(2).with_columns(
        measure=pl.Series(["credit", "fx_delta"]), value=pl.Series([7531.0, 8642.0])
    )
    dataclasses.replace(report, totals=pl.concat([report.totals, others])).write_html(tmp_path / "risk.html")
    page = (tmp_path / "risk.html").read_text(encoding="utf-8")
    assert "Credit, per +1 bp</small><b>7,531" in page and "FX delta, per +1%</small><b>8,642" in page
