"""A fit that passes is right, by every method, where the answer is known."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hard_posteriors import HARD, MOST_ERROR, Hard, sampled

from prepcal.calibrate import fit, load_study, open_run, update
from prepcal.calibrate.inference import sampling, smc
from prepcal.calibrate.inference.prior_draws import draw_prior

METHODS = ["nuts", "importance", "smc", "auto"]


@pytest.fixture(scope="module")
def studies(tmp_path_factory):
    return {name: load_study(hard.write(tmp_path_factory.mktemp("hard"))) for name, hard in HARD.items()}


@pytest.mark.parametrize("method", ["importance", "smc"])
@pytest.mark.parametrize("name", HARD)
def test_the_draws_follow_the_quadrature(studies, name, method):
    result = sampled(studies[name], method)
    assert not result.verdict.failures and HARD[name].worst_error(result.chains.values) < MOST_ERROR


def test_modes_that_nuts_cannot_weigh_go_to_smc_and_the_run_says_so(prepcal, tmp_path):
    finished = prepcal("fit", HARD["two modes"].write(tmp_path / "study"), "--out", tmp_path / "run")
    run = open_run(tmp_path / "run")
    assert finished.code == 0 and "SMC took over" in finished.out
    assert [attempt["method"] for attempt in run.info["attempts"]] == ["nuts", "smc"]
    assert run.info["attempts"][0]["failures"] and not run.info["attempts"][1]["failures"]
    assert sorted(mode["parameters"]["x"] for mode in run.info["modes"]) == pytest.approx([-1, 1], abs=0.02)
    assert [mode["weight"] for mode in run.info["modes"]] == pytest.approx([0.5, 0.5], abs=0.05)


def test_modes_that_cannot_be_weighed_fail_the_gate_by_name(studies, monkeypatch):
    monkeypatch.setattr(smc, "_MOST_MOVES", 1)
    failure = sampled(studies["two modes"], "nuts").verdict.failures[-1]
    assert failure.code == "gate.optima_not_weighed" and "near x = " in str(failure)
    places = sorted(optimum.figures["parameters"]["x"] for optimum in failure.figures["optima"])
    assert places == pytest.approx([-1, 1], abs=0.01)


@pytest.mark.parametrize("seed", [2, 3])
def test_a_target_that_only_a_narrow_peak_meets_is_within_reach(studies, seed):
    assert not draw_prior(studies["narrow mode"], np.random.default_rng(seed)).unreached


def test_two_optima_on_one_ridge_are_one_mode(studies):
    assert [mode["weight"] for mode in sampled(studies["banana"], "importance").details["modes"]] == [1]


def test_a_mode_of_no_weight_is_left_and_named_with_its_depth(tmp_path):
    lopsided = Hard([("x**2", 1, 0.05), ("xp.exp(x)", np.e, 0.2)])
    result = sampled(lopsided.write(tmp_path), "auto")
    best, left = result.details["modes"]
    assert (result.chains.values[..., 0] > 0).all() and (best["weight"], left["weight"]) == (1, 0)
    x = np.linspace(-2, -0.5, 10_000)
    depth = np.min((np.log(x**2) / 0.05) ** 2 + ((x - 1) / 0.2) ** 2) / 2
    assert left["below"] == pytest.approx(depth, abs=0.2) and left["parameters"]["x"] < 0


def test_a_mode_that_the_search_missed_is_taken_from_the_draws(studies, monkeypatch):
    real = sampling.search

    def half_blind(*arguments):
        found = real(*arguments)
        return type(found)(found.optima[:1])

    monkeypatch.setattr(sampling, "search", half_blind)
    result = sampled(studies["two modes"], "smc")
    assert not result.verdict.failures and HARD["two modes"].worst_error(result.chains.values) < MOST_ERROR
    assert [mode["weight"] for mode in result.details["modes"]] == pytest.approx([0.5, 0.5], abs=0.05)


@pytest.mark.parametrize("change", [{"weight": 0}, {"weight": 0.01}, {"low": 0.27, "high": 27}])
def test_a_survey_that_is_withdrawn_or_loosened_opens_the_mode_that_it_had_closed(tmp_path, change):
    first = Hard([("x**2", 1, 0.35), ("xp.exp(x)", 2.7, 0.2)])
    parent = fit(first.write(tmp_path / "study"), tmp_path / "parent", method="auto")
    assert (parent.draws["posterior"]["x"] > 0).all()
    revised = pd.read_csv(tmp_path / "study" / "targets.csv").tail(1).assign(**change)
    run = update(parent, tmp_path / "new", data=revised)
    weight = change.get("weight", (0.2 * 1.96 / np.log(10)) ** 2)
    joint = Hard([first.targets[0], ("xp.exp(x)", 2.7, 0.2 / np.sqrt(weight + 1e-12))])
    draws = np.stack([run.draws["posterior"][name] for name in "xz"], axis=-1)
    assert run.converged and joint.worst_error(draws) < MOST_ERROR


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", HARD)
def test_no_seed_passes_wrongly_and_nearly_all_pass(studies, name, method):
    seeds = range(1, 21 if name in ("two modes", "narrow mode") else 4)
    passed = [result for seed in seeds if not (result := sampled(studies[name], method, seed)).verdict.failures]
    print(f"{len(passed)} of {len(seeds)} passed")
    assert max(HARD[name].worst_error(result.chains.values) for result in passed) < MOST_ERROR
    assert len(passed) >= len(seeds) - 1


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_no_seed_of_lynx_and_hare_passes_in_a_wrong_mode(method):
    """The next mode has alpha near 0.9. The published posterior (Carpenter 2018) has 0.55, with an sd of 0.06."""
    study = load_study(Path(__file__).parents[2] / "ports" / "lynx-hare", set={"noise": 0.25})
    passed = [result for seed in range(1, 21) if not (result := sampled(study, method, seed)).verdict.failures]
    print(f"{len(passed)} of 20 passed")
    alphas = [result.chains.values[..., study.priors.names.index("rate[hare]")] for result in passed]
    assert [alpha.mean() for alpha in alphas] == pytest.approx([0.55] * len(alphas), abs=0.015)
    assert len(passed) >= 19 and all(0.05 < alpha.std() < 0.07 for alpha in alphas)
