import pandas as pd
import pytest
from scipy import stats
from toy import MODEL, assert_follows, toy_study

from prepcal.calibrate import check, compare, fit, open_run, update
from prepcal.calibrate.inference import importance

NARROW = """measure,group,year,positive,tested,events,person_years
prevalence,all,2020,3000,10000,,
incidence,all,2020,,,1200,40000
"""


def test_a_posterior_far_narrower_than_the_prior_matches_its_closed_form_in_few_samples(tmp_path):
    run = fit(toy_study(tmp_path / "study", NARROW), tmp_path / "run", method="importance")
    assert run.converged and run.info["method"] == "importance"
    assert run.info["evaluations"] - run.info["search"]["evaluations"] < 50_000
    assert_follows(run.draws["posterior"]["share"], stats.beta(3001, 7001))
    assert_follows(run.draws["posterior"]["rate"], stats.gamma(1201, scale=1 / 40_000))
    survey = pd.DataFrame([{"measure": "prevalence", "group": "all", "year": 2021, "positive": 640, "tested": 2000}])
    assert_follows(update(run, tmp_path / "new", data=survey).draws["posterior"]["share"], stats.beta(3641, 8361))


def test_windows_are_hard_and_the_draws_do_not_depend_on_the_cores(tmp_path, monkeypatch):
    study, window = toy_study(tmp_path / "study"), stats.binomtest(30, 100).proportion_ci()
    run = fit(study, tmp_path / "run", method="importance", likelihood="window")
    assert_follows(run.draws["posterior"]["share"], stats.uniform(window.low, window.high - window.low))
    assert window.low <= run.draws["posterior"]["share"].min() and run.draws["posterior"]["share"].max() <= window.high
    monkeypatch.setenv("PREPCAL_CORES", "1")
    assert fit(study, tmp_path / "serial", method="importance", likelihood="window").draws.equals(run.draws)


def test_it_agrees_with_nuts_on_the_scaleup_model(kenya_run, tmp_path):
    run = fit("scaleup-kenya", tmp_path / "run", method="importance")
    comparison = compare([kenya_run, run], tmp_path / "out")
    assert comparison.trusted and comparison.agree
    assert check("scaleup-kenya").cheaper_method == "importance"


@pytest.mark.parametrize("likelihood", [pytest.param("interval", marks=pytest.mark.slow), "window"])
def test_a_ridge_that_no_proposal_follows_fails_the_gate(prepcal, tmp_path, monkeypatch, likelihood):
    ridge = "return (0.5 + 0.2 * (p.share - 20 * p.rate**2))[None] + 0 * p.vector"
    targets = "measure,group,estimate,low,high\nprevalence,all,0.5,0.49999999,0.50000001\n"
    study = toy_study(tmp_path / "study", targets, model=MODEL.replace("return p.vector", ridge))
    monkeypatch.setattr(importance, "MOST_SAMPLES", 100_000)
    flags = ("--method", "importance", "--likelihood", likelihood, "--chains", 2, "--draws", 400)
    finished = prepcal("fit", study, "--out", tmp_path / "run", *flags)
    run = open_run(tmp_path / "run")
    assert finished.code == 3 and not run.converged
    assert [failure.code for failure in run.record.failures].count("gate.needs_nuts") == 1
    assert finished.out.count("needs NUTS: use --method nuts") == 1
