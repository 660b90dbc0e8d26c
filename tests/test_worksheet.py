"""From invented files to a report: what must be asked, flagged, or said."""

import math
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import assert_close

import ruinlib as rl
from ruinlib.worksheet import Assessment, Choice, Experience, Settings

ROOT = Path(__file__).parents[1]


def claims(counts, law=None, seed=0):
    """So many claims in each year, on days spread evenly through it."""
    days = [pd.date_range(f"{year}-01-01", f"{year}-12-31", n).date for year, n in counts.items()]
    amounts = (law or rl.Lognormal(mu=7, sigma=1)).sample(sum(counts.values()), rng=seed).round(2) + 0.01
    return pd.DataFrame({"Date": np.concatenate(days), "Amount": amounts})


@pytest.fixture
def experience(tmp_path):
    def of(table, **settings):
        table.to_csv(tmp_path / "claims.csv", index=False)
        return Experience(Settings(claims=tmp_path / "claims.csv", **settings))

    return of


def test_late_reports_stop_the_run_until_the_period_is_given(experience):
    table = claims({2013: 4, 2014: 30, 2015: 900})
    with pytest.raises(ValueError, match=r"uneven.*2013: 4, 2014: 30, 2015: 900.*period="):
        experience(table)
    found = experience(table, period=2015)
    assert (found.rate, found.rate_doubt) == (900, 0) and found.left_out["outside the period"].startswith(
        "34,"
    )
    assert experience(table, exposure=[4, 30, 900], next_exposure=1800).rate == pytest.approx(1800)


def test_counts_that_vary_too_much_get_a_negative_binomial_law_with_their_variance(experience):
    counts = dict(zip(range(2010, 2018), [300, 380, 250, 330, 270, 400, 290, 340], strict=True))
    found = experience(claims(counts))
    assert_close(found.rate + (found.rate * found.rate_doubt) ** 2, np.var([*counts.values()], ddof=1), 1e-12)
    assert isinstance(Assessment(found, Choice(found)).model, rl.MixedPoisson)


def test_a_file_without_dates_needs_its_years_or_its_exposure(experience):
    table = claims({2020: 200})[["Amount"]]
    with pytest.raises(ValueError, match="no dates"):
        experience(table)
    assert experience(table, years=4).rate == 50
    assert experience(table, exposure=1000, next_exposure=300).rate == 60
    with pytest.raises(ValueError, match="need dates"):
        experience(table, years=4, inflation=0.03)


def test_lines_recoveries_terms_and_inflation(experience):
    table = claims({2020: 100}).assign(Date=2020, Claim=range(100), Line="Motor", Cap=3000)
    rows = pd.concat(
        [table.assign(Amount=table["Amount"] + 70), table.assign(Amount=-70), table.assign(Line="Fire")]
    )
    found = experience(
        rows.round(2),
        amount="Amount",
        only="line=motor",
        claim_number="Claim",
        deductible=500,
        limit="Cap",
        inflation=0.1,
    )
    paid = table["Amount"].clip(upper=3000)[table["Amount"] > 500] - 500
    assert_close(found.payments, 1.1 * paid, 1e-3)
    assert (found.payments == found.limits).sum() == (paid == 2500).sum() > 0
    with pytest.raises(ValueError, match=r"no row has Line=Marine.*fire"):
        experience(rows, amount="Amount", only="Line=Marine")


def test_the_best_law_by_aic_is_not_the_headline_if_it_misses_the_tail(experience):
    law = rl.Mixture(
        [rl.Lognormal(mu=7, sigma=0.1), rl.Pareto(shape=1.6, scale=3000) + 500], weights=[0.9, 0.1]
    )
    choice = Choice(experience(claims({2020: 6000}, law)))
    best = min((each for each in choice.candidates if not math.isnan(each.aic)), key=lambda each: each.aic)
    assert best.faults and choice.headline.name.startswith("Spliced") and not choice.headline.faults
    assert 0.5 < choice.headline.law.sf(1e5) / law.sf(1e5) < 2


def test_where_no_law_fits_the_capital_is_called_a_lower_bound(experience):
    found = experience(claims({2020: 300}, rl.Pareto(shape=0.5, scale=100)))
    assessment = Assessment(found, Choice(found))
    assert assessment.choice.headline.name == "Observed" and "lower bounds" in " ".join(assessment.cautions())


def test_the_measures_against_counted_years_and_a_remedy_without_profit(experience):
    found = experience(claims({2020: 100}), retention=300, cover_loading=0.3, probability=0.02, loading=0.1)
    assessment = Assessment(found, Choice(found))
    rng, law = np.random.default_rng(0), assessment.model.claims
    times = rng.exponential(1 / 100, (60_000, 160)).cumsum(axis=1)
    paid = (law.sample(times.shape, rng=rng) * (times < 1)).cumsum(axis=1)
    lowest, last = (paid - assessment.premium * times).max(axis=1), np.sort(paid[:, -1]) - assessment.premium
    assert_close(assessment.estimates, [np.quantile(lowest, 0.98), last[-1200], last[-1200:].mean()], 0.05)
    cover = assessment.remedies[-1]
    assert math.isnan(cover.capital) and cover.profit < 0
    assert "no profit" in assessment.remedy_table()["Capital"].iloc[-1]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"PERIODE": "2015"}, "PERIODE is not a setting"),
        ({"inflation": "3"}, "such as 0.03"),
        ({"years": "many"}, "years must be a number"),
        ({"exposure": "5"}, "next_exposure"),
        ({"samples": "10"}, "at least 39"),
    ],
)
def test_a_setting_that_makes_no_sense_is_named(given, message):
    assert Settings.from_text({"INFLATION": "3%", "skip": "[2, 5]", "date": "false"}) == Settings(
        inflation=0.03, skip=[2, 5], date=False
    )
    with pytest.raises(ValueError, match=message):
        Settings.from_text(given)


def test_the_report_is_one_page_in_which_the_files_text_stays_text(tmp_path):
    heading, file, page = (
        "<script>alert(1)</script> $x$ *paid*",
        tmp_path / "a & <b>'s.csv",
        tmp_path / "out.html",
    )
    claims({2020: 90}, rl.Gamma(shape=3, rate=0.01)).rename(columns={"Amount": heading}).to_csv(
        file, index=False
    )

    def report(*settings):
        command = [
            sys.executable,
            ROOT / "tools" / "report.py",
            f"CLAIMS={file}",
            f"REPORT={page}",
            *settings,
        ]
        return subprocess.run(command, capture_output=True, text=True)

    refused = report("amount=Reserve")
    assert (
        refused.returncode
        and "amount must name one of" in refused.stderr
        and "Traceback" not in refused.stderr
    )
    assert not page.exists()
    done = report("samples=39", f"amount={heading}")
    assert done.returncode == 0 and "39/39" in done.stderr
    text = page.read_text(encoding="utf-8")
    assert "&lt;script&gt;alert(1)&lt;/script&gt; $x$ *paid*" in text and "a &amp; &lt;b&gt;" in text
    assert not any(part in text for part in ("<script", "<b>", "://", "href", str(tmp_path)))
    assert text.count("data:image/png") == 3 and text.index("hold a capital") < text.index("what is assumed")
