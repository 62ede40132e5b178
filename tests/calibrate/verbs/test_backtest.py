"""A straight line with normal errors, whose forecasts have a closed form. Its data are synthetic."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from toy import toy_study

from prepcal import calibrate
from prepcal.diagnostics.criticism.forecasts import crps
from prepcal.diagnostics.pages.run_page import render_report

MODEL = """
import numpy as np
from prepcal.models import REAL, Measure, Model

class Line(Model):
    parameters = {"level": REAL, "slope": REAL}
    period = (2000, 2030)
    measures = dict.fromkeys(("cases", "tests"), Measure("count", ["all", "men_15_19", "men_20_24", "men_25_29"]))

    def predict(self, p, queries):
        return p.level + p.slope * (np.array([query.start for query in queries]) - 2000)
"""
PARAMETERS = 'name,distribution\nlevel,"normal(20, 5)"\nslope,"normal(0, 1)"\n'
TARGETS = """measure,group,year,estimate,se,shared_sd,survey
cases,all,2000,20,1,,
cases,all,2004,24,1,,
cases,all,2010,29,2,,
cases,all,2012,60,2,,
tests,all,2012,31,1,,
cases,men_15_19,2010,28,0.1,0.2,late
cases,men_20_24,2010,29,0.1,0.2,late
cases,men_25_29,2010,30,0.1,0.2,late
"""


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return toy_study(tmp_path_factory.mktemp("line"), TARGETS, PARAMETERS, MODEL)


@pytest.fixture(scope="module")
def found(study):
    return calibrate.backtest(study, study / "out", from_year=2010, keep="tests", method="importance")


def normal_crps(mean, sd, observed):
    z = (observed - mean) / sd
    return sd * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - 1 / np.sqrt(np.pi))


def test_crps_is_the_integral_of_the_squared_gap_between_distribution_functions():
    law = stats.gamma(2)
    exact = integrate.quad(lambda x: (law.cdf(x) - (x >= 3)) ** 2, 0, 40, points=[3])[0]
    assert crps(law.ppf(np.linspace(0, 1, 20001)[1:-1])[:, None], np.array([3.0]))[0] == pytest.approx(exact, rel=1e-3)


def test_the_forecast_is_of_the_survey_and_rests_on_the_earlier_and_the_kept_targets_alone(found):
    design, seen = np.array([[1, 0], [1, 4], [1, 12]]), np.array([20, 24, 31])
    covariance = np.linalg.inv(design.T @ design + np.diag([1 / 25, 1]))
    at = np.array([1, 10])
    mean, sd = at @ covariance @ (design.T @ seen + [20 / 25, 0]), np.sqrt(at @ covariance @ at + 2**2)
    row = found.table.iloc[0]
    bounds = row[["forecast_low", "forecast_median", "forecast_high"]].to_numpy(float)
    np.testing.assert_allclose(bounds, stats.norm(mean, sd).ppf([0.025, 0.5, 0.975]), atol=0.25)
    assert row["crps"] == pytest.approx(normal_crps(mean, sd, 29), abs=0.04)
    assert row["plain_crps"] == pytest.approx(normal_crps(24, np.sqrt(1 + 4), 29), abs=0.1)
    assert found.table["inside"].tolist() == [True, False, True, True, True]


def test_an_error_that_the_left_out_survey_shares_is_drawn_from_its_prior(found):
    row = found.table.iloc[2]
    assert np.log(row["forecast_high"] / row["forecast_low"]) == pytest.approx(2 * 1.96 * 0.2, rel=0.1)
    assert np.isnan(row["plain_crps"])


def test_the_folder_is_a_run_with_the_table_and_the_page(found):
    table = pd.read_csv(found.run.path / "backtest.csv")
    assert ",".join(table.columns[:8]) == "measure,group,year,estimate,forecast_median,forecast_low,forecast_high,crps"
    assert found.summary[["groups", "targets", "inside"]].to_numpy().tolist() == [["all", 2, 1], ["by age", 3, 3]]
    page = (found.run.path / "backtest.html").read_text(encoding="utf-8")
    assert "1 of 2 inside their 95% forecasts" in page and page.count('<svg class="plot"') == 2
    assert "Cases by age, in each survey" in render_report(calibrate.open_run(found.run.path))


def test_what_was_kept_is_noted(found):
    assert [each.code for each in found.notices] == ["backtest.kept"]
    assert found.notes == ['The targets of "Tests" were all kept, so the forecast knew how they went.']


@pytest.mark.parametrize(
    ("arguments", "code"),
    [
        ({"from_year": 2020}, "backtest.nothing_to_forecast"),
        ({"from_year": 2000}, "backtest.nothing_to_fit"),
        ({"from_year": "soon"}, "backtest.not_a_time"),
        ({"from_year": "inf"}, "backtest.not_a_time"),
        ({"from_year": 2010, "keep": "case"}, "backtest.unknown_measure"),
    ],
)
def test_a_backtest_that_cannot_be_made_is_refused(study, tmp_path, arguments, code):
    with pytest.raises(calibrate.InputError) as refused:
        calibrate.backtest(study, tmp_path / "out", **arguments)
    assert [each.code for each in refused.value.notices] == [code]


def test_the_terminal_gives_the_span_the_nearest_measure_and_its_own_flag(prepcal, study, tmp_path):
    late = prepcal("backtest", study, "--out", tmp_path / "out", "--from", 2020)
    assert late.code == 2 and "from 2020 on. The targets run from 2000 to 2012. Give an earlier --from." in late.err
    misspelt = prepcal("backtest", study, "--out", tmp_path / "out", "--from", 2010, "--keep", "case")
    assert misspelt.code == 2 and "Did you mean 'cases'" in misspelt.err


def test_a_model_with_no_time_is_refused(tmp_path):
    with pytest.raises(calibrate.InputError) as refused:
        calibrate.backtest("scaleup-kenya", tmp_path / "out", from_year=2010)
    assert refused.value.notices[0].code == "backtest.no_time"
