"""The fits without a target that a run stores, against closed forms. All surveys here are synthetic."""

import shutil

import numpy as np
import pytest
from scipy import stats
from toy import MODEL, toy_study

from prepcal.calibrate import fit, open_run, report
from prepcal.calibrate.runs import refits
from prepcal.diagnostics.criticism.leave_one_out import leave_one_out
from prepcal.diagnostics.stored.posterior import Posterior

HEADER = "measure,group,year,positive,tested\n"
SURVEYS = HEADER + "prevalence,all,2010,600,2000\nprevalence,all,2011,3,20\n"
WITH_A_CHANCE = (
    MODEL + '        yield Outcome("high", "High", "percent", draws["share"] > 0.25, headline={}, chance=True)\n'
)
LAST_HEADLINE = WITH_A_CHANCE.removeprefix(MODEL)
pytestmark = pytest.mark.filterwarnings("error::prepcal.diagnostics.pages.run_page.ReportWarning")


def fitted(folder, targets=SURVEYS, model=WITH_A_CHANCE, **options):
    study = toy_study(folder / "study", targets, model=model)
    return open_run(fit(study, folder / "run", method="importance", **options).path)


def assert_is_from(refit, truth):
    shares = np.array([0.5, 0.025, 0.975])
    errors = 4 * np.sqrt(shares * (1 - shares) / refit["ess_min"])
    assert (np.abs(truth.cdf(refit["value"]) - shares) < errors).all()
    people, chance = (outcome["value"] for outcome in refit["outcomes"])
    assert people == pytest.approx(1000 * np.array(refit["value"]))
    assert chance[0] / 100 == pytest.approx(truth.sf(0.25), abs=errors[0])


def test_a_survey_that_decides_the_fit_is_left_out_by_a_refit_which_the_report_shows_without_the_model(tmp_path):
    run = fitted(tmp_path)
    (refit,) = run.info["refits"]
    assert_is_from(refit, stats.beta(4, 18))
    survey = stats.betabinom(2000, 4, 18)
    assert refit["tail_probability"] == pytest.approx(2 * survey.sf(600), abs=0.06)
    assert refit["elpd"] == pytest.approx(survey.logpmf(600), abs=0.4)
    table = leave_one_out(pooled := Posterior(run), pooled.headlines[:1])
    assert list(table["refitted"]) == [True, False] and table["shift"][0] == pytest.approx(-3.2, abs=0.5)
    shutil.rmtree(run.path / "inputs")
    page = report(run.path).read_text(encoding="utf-8")
    assert "fitted again" in page and "withheld" not in page


def test_without_its_only_survey_a_fit_is_its_prior(tmp_path):
    (refit,) = fitted(tmp_path, HEADER + "prevalence,all,2010,600,2000\n").info["refits"]
    assert_is_from(refit, stats.uniform())


def test_costly_refits_wait_to_be_asked_for_and_change_no_draw(tmp_path, monkeypatch):
    monkeypatch.setattr(refits, "_BUDGET", 0)
    plain, asked = fitted(tmp_path / "plain"), fitted(tmp_path / "asked", refits=True)
    assert "refits" not in plain.info and "--refits" in (plain.path / "report.html").read_text(encoding="utf-8")
    assert_is_from(*asked.info["refits"], stats.beta(4, 18))
    assert plain.draws.identical(asked.draws) and "--refits" in asked.info["command"]


def test_a_model_that_fails_only_in_a_refit_keeps_its_fit(tmp_path):
    run = fitted(tmp_path, model=MODEL + '        assert len(draws) != 2000, "too wide"\n' + LAST_HEADLINE)
    assert run.converged and not run.info["refits"][0]["converged"]
    assert "was tried, and failed. AssertionError: too wide" in (run.path / "report.html").read_text(encoding="utf-8")
