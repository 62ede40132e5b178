import numpy as np
import pytest
from scipy import stats
from toy import MODEL, assert_follows, toy_study

from prepcal.calibrate import fit, lhs, load_study, open_run
from prepcal.calibrate.inference import hypercube

WINDOWS = """measure,group,estimate,low,high,weight
prevalence,all,0.3,0.2,0.4,1
incidence,all,0.02,0.01,0.03,1
prevalence,all,0.9,0.8,0.95,0
"""


def test_lhs_keeps_the_prior_inside_the_windows_and_reports_each_windows_rate(tmp_path):
    run = lhs(toy_study(tmp_path / "study", WINDOWS), tmp_path / "run", samples=100_000)
    # A hypercube has exactly one sample in each slice of each parameter.
    np.testing.assert_allclose(run.targets["acceptance"], [0.2, 0.1, np.nan], atol=1e-9)
    assert run.converged and run.info["samples"] == 100_000
    assert run.info["accepted"] == run.draws["posterior"].sizes["draw"] == pytest.approx(2000, rel=0.08)
    assert_follows(run.draws["posterior"]["share"], stats.uniform(0.2, 0.2), ess=run.info["accepted"])


def test_counts_become_their_exact_interval(tmp_path):
    targets = lhs(toy_study(tmp_path / "study"), tmp_path / "run").targets
    np.testing.assert_allclose(targets.loc[0, ["low", "high"]].astype(float), stats.binomtest(30, 100).proportion_ci())
    low, high = targets.loc[1, ["low", "high"]]
    assert (stats.poisson.sf(11, 400 * low), stats.poisson.cdf(12, 400 * high)) == pytest.approx((0.025, 0.025))


def test_the_draws_depend_on_neither_the_cores_nor_how_the_total_was_reached(tmp_path, monkeypatch):
    study = toy_study(tmp_path / "study", WINDOWS.replace("0.01,0.03", "0.015,0.025"))
    doubled = lhs(study, tmp_path / "doubled")
    monkeypatch.setenv("PREPCAL_CORES", "1")
    serial = lhs(study, tmp_path / "serial", samples=doubled.info["samples"])
    assert doubled.info["samples"] > 50_000 and doubled.info["accepted"] >= 1000
    assert serial.draws["posterior"].equals(doubled.draws["posterior"])


def test_stored_draws_are_bounded_and_all_are_counted(tmp_path, monkeypatch):
    monkeypatch.setattr(hypercube, "MOST_STORED", 300)
    run = lhs(toy_study(tmp_path / "study", WINDOWS), tmp_path / "run", samples=50_000)
    assert run.draws["posterior"].sizes["draw"] == 300 < run.info["accepted"]
    note = run.record.notes[0]
    assert (note.code, note.figures["stored"]) == ("sampling.first_fits_stored", 300)


@pytest.mark.parametrize("samples", [3, 1000])
def test_too_few_fits_name_the_strictest_window_and_the_samples_needed(prepcal, tmp_path, samples):
    finished = prepcal("lhs", toy_study(tmp_path / "study", WINDOWS), "--out", tmp_path / "run", "--samples", samples)
    run = open_run(tmp_path / "run")
    assert finished.code == 3 and not run.converged and "samples are needed" in finished.out
    assert "NOT TRUSTED" in (run.path / "report.html").read_text(encoding="utf-8")
    if samples == 1000:
        assert 'rejects most is "Incidence", which accepts 10%' in finished.out
        needed = run.record.failures[0].figures["needed"]
        assert lhs(run.path / "inputs", tmp_path / "enough", samples=needed).converged


def test_samples_that_cannot_be_solved_are_counted(tmp_path):
    model = MODEL.replace("return p.vector", "return pt.where(p.share > 0.25, float('nan'), 1) * p.vector")
    run = lhs(toy_study(tmp_path / "study", WINDOWS, model=model), tmp_path / "run", samples=40_000)
    assert run.info["unsolved"] == 30_000 and run.draws["posterior"]["share"].max() <= 0.25


def test_a_fractional_weight_cannot_be_a_window(prepcal, tmp_path):
    study = load_study(toy_study(tmp_path / "study", WINDOWS.replace("0.4,1", "0.4,0.5")))
    finished = prepcal("lhs", tmp_path / "study", "--out", tmp_path / "run")
    assert study.targets[0].weight == 0.5 and finished.code == 2 and "either applied" in finished.err
    assert prepcal("lhs", "hillbrow", "--out", tmp_path / "run", "--samples", 0).code == 2


@pytest.mark.parametrize(
    ("second", "model", "code"),
    [
        ("prevalence", MODEL, "gate.disjoint_windows"),
        (
            "incidence",
            MODEL.replace('else "rate"', 'else "share"').replace('e("rate"', 'e("proportion"'),
            "gate.clashing_windows",
        ),
    ],
)
def test_windows_that_nothing_can_meet_together_are_not_met_with_more_samples(tmp_path, second, model, code):
    targets = f"measure,group,year,estimate,low,high\nprevalence,all,2020,0.2,0.1,0.3\n{second},all,2020,0.55,0.5,0.6\n"
    study = toy_study(tmp_path / "study", targets, model=model)
    for run in (lhs(study, tmp_path / "lhs"), fit(study, tmp_path / "fit", likelihood="window", method="auto")):
        codes = {failure.code for failure in run.record.failures}
        assert code in codes and not codes & {"gate.too_few_fits", "gate.low_ess", "gate.needs_nuts"}
        assert run.info.get("samples", 0) <= 50_000
