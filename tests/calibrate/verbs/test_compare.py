from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from toy import COUNTS, MODEL, toy_study

from prepcal.calibrate import compare, fit, lhs
from prepcal.diagnostics.comparing.comparison import Quantity, differences
from prepcal.diagnostics.comparing.verdict import bayes_factors


@pytest.mark.slow
def test_lhs_and_window_nuts_agree_on_the_scaleup_model_and_the_interval_fit_differs(kenya_run, tmp_path):
    filtered = lhs("scaleup-kenya", tmp_path / "lhs", samples=3_000_000)
    window = fit("scaleup-kenya", tmp_path / "window", likelihood="window")
    same = compare([filtered, window], tmp_path / "same")
    assert same.trusted and same.agree and not same.differences
    assert any("cheaper" in sentence or "about the same" in sentence for sentence in same.verdict)

    other = compare([window, kenya_run], tmp_path / "other")
    assert not other.agree and "likelihoods differ" in " ".join(other.verdict)


def test_runs_that_truly_differ_are_flagged_where_they_differ(prepcal, tmp_path):
    first = fit(toy_study(tmp_path / "a"), tmp_path / "first")
    second = fit(toy_study(tmp_path / "b", COUNTS.replace("30,100", "33,100")), tmp_path / "second", seed=2)
    finished = prepcal("compare", first.path, second.path, "--out", tmp_path / "out")
    table = pd.read_csv(tmp_path / "out" / "comparison.csv").query("run == 'second'").set_index("name")
    assert finished.code == 0 and 'The target "Prevalence, 2020" is 30 (' in finished.out
    assert set(table.index[table["differs"]]) == {"share", "prevalence all 2020", "per_thousand"}
    row = table.loc["share"]
    assert row["median_difference"] == pytest.approx(3 / 102, abs=4 * row["median_mc_error"])
    assert "Differs" in (tmp_path / "out" / "comparison.html").read_text(encoding="utf-8")


def test_the_verdict_says_when_lhs_was_the_cheaper(tmp_path):
    study = toy_study(tmp_path / "study")
    runs = [fit(study, tmp_path / "nuts", likelihood="window"), lhs(study, tmp_path / "lhs")]
    for run, seconds in zip(runs, (100, 1), strict=True):
        run.info["seconds"] = {"sample": seconds}
    assert "Without compiling, LHS (lhs) was the cheaper" in " ".join(compare(runs, tmp_path / "out").verdict)


def test_runs_of_different_models_are_refused_and_a_failed_run_is_marked(prepcal, kenya_run, tmp_path):
    study = toy_study(tmp_path / "study")
    sound, failed = lhs(study, tmp_path / "sound"), lhs(study, tmp_path / "failed", samples=5)
    refused = prepcal("compare", kenya_run.path, sound.path, "--out", tmp_path / "out")
    assert refused.code == 2 and "different models" in refused.err and not (tmp_path / "out").exists()
    assert prepcal("compare", sound.path, "--out", tmp_path / "out").code == 2
    assert prepcal("compare", sound.path, failed.path, "--out", tmp_path / "out").code == 3
    for name in ("comparison.csv", "comparison.html"):
        assert "NOT TRUSTED" in (tmp_path / "out" / name).read_text(encoding="utf-8")


def test_the_bayes_factor_is_given_between_models_of_the_same_targets_and_else_the_reason(tmp_path):
    def with_evidence(name, evidence, **files):
        run = lhs(toy_study(tmp_path / f"{name}_study", **files), tmp_path / name)
        run.info.update(log_evidence=evidence, log_evidence_error=0.03)
        return run

    header, *rows = COUNTS.splitlines()
    first = with_evidence("first", -5.0)
    other = with_evidence(
        "other", -8.3, model=MODEL.replace("Direct", "Other"), targets="\n".join([header, *rows[::-1]])
    )
    moved = with_evidence("moved", -5.0, targets=COUNTS.replace("30,100", "60,200"))
    found = compare([first, other, moved], tmp_path / "out")
    assert found.bayes_factors[0]["log_bayes_factor"] == pytest.approx(-3.3)
    assert found.bayes_factors[0]["error"] == pytest.approx(0.03 * 2**0.5)
    assert found.bayes_factors[1]["log_bayes_factor"] is None
    page = (tmp_path / "out" / "comparison.html").read_text(encoding="utf-8")
    assert "for first over other is 27 (its log is 3.30 ± 0.04): strong evidence" in page
    assert "between first and moved: they were fitted to different targets" in page
    for change, reason in (
        ({"log_evidence": None}, "other has no log evidence"),
        ({"likelihood": "interval"}, "their likelihoods differ"),
        ({"converged": False}, "other failed its checks"),
    ):
        (factor,) = bayes_factors({"first": first, "other": replace(other, info=other.info | change)})
        assert factor["log_bayes_factor"] is None and reason in factor["why_not"]


def test_equal_distributions_raise_no_more_alarms_than_their_p_values_promise():
    """A hundred independent draws against sticky chains: the hardest case for the ends of an interval."""
    rng, found = np.random.default_rng(0), []
    for _ in range(300):
        few = rng.normal(size=(1, 120))
        sticky = lfilter([0.6], [1, -0.8], rng.normal(size=(4, 550)), axis=1)[:, 50:]
        pair = [Quantity(draws, "", "") for draws in (few, sticky)]
        gaps = pair[1].summary() - pair[0].summary()
        found.append(
            [(gap / error, p) for gap, (error, p) in zip(gaps, differences(*pair, (np.inf, np.inf)), strict=True)]
        )
    scaled, p_values = np.moveaxis(found, -1, 0)
    assert np.mean(p_values < 0.05) <= 0.06 and np.mean(p_values < 0.005) <= 0.01
    assert scaled[:, 0].std() == pytest.approx(1, abs=0.15)
