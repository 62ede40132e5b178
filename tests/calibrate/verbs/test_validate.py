import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from toy import toy_study

from prepcal.calibrate import load_study, validate, validation
from prepcal.calibrate.likelihood.windows import reported_bounds
from prepcal.calibrate.validation import simulate_replicates
from prepcal.diagnostics.sampling.sbc import RANKED_DRAWS, calibration_table, covers, ecdf_band, ecdf_counts, ranks_of

SURVEYS = """measure,group,year,estimate,low,high,events,person_years,weight
prevalence,all,2020,0.3,0.22,0.41,,,{0}
incidence,all,2020,,,,12,400,{0}
"""
QUICK = ("--draws", 200, "--tune", 100, "--samples", 20_000)


def validated(prepcal, tmp_path, weight, replicates):
    study = toy_study(tmp_path / "study", SURVEYS.format(weight))
    finished = prepcal("validate", study, "--out", tmp_path / "out", "--replicates", replicates, *QUICK)
    return finished, pd.read_csv(tmp_path / "out" / "validation.csv").set_index("name")


def test_a_right_likelihood_passes_and_lhs_is_set_beside_it(prepcal, tmp_path):
    finished, table = validated(prepcal, tmp_path, 1, 100)
    assert finished.code == 0 and table["calibrated"].all() and "minutes" in finished.err
    assert list(table["kind"].unique()) == ["parameter", "target", "outcome", "likelihood"]
    for level in (50, 95):
        assert (abs(table[f"coverage_{level}"] - level) < 3.5 * np.sqrt(level * (100 - level) / 100)).all()
    # Flat across a 95% interval, LHS's middle half is wider than the posterior's.
    assert table.loc[["share", "rate"], "lhs_coverage_50"].mean() > 57
    assert "Rank ECDF" in (tmp_path / "out" / "validation.html").read_text(encoding="utf-8")


def test_a_likelihood_that_is_too_narrow_fails(prepcal, tmp_path):
    finished, table = validated(prepcal, tmp_path, 9, 50)
    assert finished.code == 3 and "NOT CALIBRATED" in finished.out
    assert not table["calibrated"]["share"] and table["coverage_95"]["share"] < 70


def test_ignoring_the_data_fails_on_the_log_likelihood_alone(prepcal, tmp_path):
    finished, table = validated(prepcal, tmp_path, 1e-9, 40)
    assert finished.code == 3 and list(table.index[~table["calibrated"]]) == ["log likelihood"]


@pytest.mark.parametrize("fault", ["unconverged", "no draws"])
def test_failed_fits_are_counted_and_too_many_fail_the_verdict(tmp_path, monkeypatch, fault):
    if fault == "unconverged":
        monkeypatch.setattr(validation, "MAX_RHAT", 0.5)
    study = toy_study(tmp_path / "study", SURVEYS.format(1))
    monkeypatch.setattr(validation, "stricter", lambda settings, *_: settings)
    found = validate(study, tmp_path / "out", replicates=3, draws=10 if fault == "no draws" else 50, tune=30, samples=0)
    assert found.failed_fits == 3 and not found.passed
    assert {"validate.too_many_failed", "validate.few_replicates"} <= {each.code for each in found.notices}
    assert pd.read_csv(tmp_path / "out" / "ranks.csv")["failure"].notna().sum() == 3
    assert len(json.loads((tmp_path / "out" / "validation.json").read_text())["failed_fits"]) == 3


def test_hard_limits_bound_the_truths_and_the_real_surveys_give_back_their_own_windows(tmp_path):
    limit = pd.DataFrame([{"measure": "prevalence", "group": "all", "low": 0.1, "high": 0.2, "likelihood": "window"}])
    study = load_study(toy_study(tmp_path, SURVEYS.format(1)), data=limit)
    replicates, _ = simulate_replicates(study, 3000, np.random.default_rng(0))
    assert stats.kstest([each.values[0] for each in replicates], stats.uniform(0.1, 0.1).cdf).pvalue > 0.01
    windows = reported_bounds(study, np.array([0.3, 12, np.nan]))
    np.testing.assert_allclose(np.transpose(windows), [target.bounds for target in study.targets])


def test_the_verdict_allows_for_many_quantities_and_ties():
    rng = np.random.default_rng(0)
    columns = pd.MultiIndex.from_tuples([("parameter", str(at), "") for at in range(600)])
    values = np.minimum(rng.normal(size=(200 * 600, 1 + RANKED_DRAWS)), 0.5)
    ranks = ranks_of(values[:, 0], values[:, 1:], rng)
    assert stats.chisquare(np.bincount(ranks)).pvalue > 0.01
    assert [covers(np.arange(RANKED_DRAWS + 1), level).mean() for level in (50, 95)] == [0.5, 0.95]
    table = pd.DataFrame(ranks.reshape(200, -1), columns=columns)
    table.iloc[:, 0] = np.minimum(table.iloc[:, 0] + 8, RANKED_DRAWS)
    assert list(np.flatnonzero(~calibration_table(table, pd.DataFrame())["calibrated"])) == [0]


def test_the_band_is_left_as_often_as_it_says():
    low, high = ecdf_band(150, 0.1)
    ranks = np.random.default_rng(1).integers(RANKED_DRAWS + 1, size=(5000, 150))
    counts = np.array([ecdf_counts(each) for each in ranks])
    assert 0.075 < ((counts < low) | (counts > high)).any(axis=1).mean() < 0.11


@pytest.mark.slow
@pytest.mark.parametrize("study", ["scaleup-zimbabwe", "hillbrow", "sexwork"])
def test_the_built_in_studies_are_calibrated(study, tmp_path):
    found = validate(study, tmp_path / "out")
    assert found.passed, found.verdict
