from dataclasses import replace

import numpy as np
import pytest
from hard_posteriors import sampled
from scipy import integrate, stats
from toy import assert_follows, toy_study

from prepcal.calibrate import compare, fit, load_study
from prepcal.calibrate.inference import job, smc
from prepcal.calibrate.inference.mixture import Mixture, Normal

WINDOW = stats.binomtest(30, 100).proportion_ci()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return toy_study(tmp_path_factory.mktemp("smc"))


def test_a_mixtures_density_is_that_of_its_draws():
    narrow = Normal(np.array([0.5, 0.2, -0.4]), np.array([[0.6], [0.8], [0]]), np.array([0.3]))
    mixture = Mixture([(3, narrow), (1, Normal.prior(3))])
    normals = mixture.draw(np.random.default_rng(0), 200_000)
    weights = np.exp(-0.5 * (normals**2).sum(axis=1) - mixture.log_density(normals))
    assert weights.mean() == pytest.approx(1, abs=0.01)
    np.testing.assert_allclose(np.cov(normals.T, aweights=weights), np.eye(3), atol=0.03)


@pytest.mark.parametrize("method", ["smc", "importance"])
def test_the_draws_and_the_evidence_match_closed_forms(folder, method):
    # Under a uniform prior every count of 0 to 100 is as likely.
    exact = -np.log(101) + np.log(integrate.quad(lambda rate: stats.poisson.pmf(12, 400 * rate) / 0.2, 0, 0.2)[0])
    study = load_study(folder)
    for seed in (1, 2, 3):
        result = sampled(study, method, seed)
        assert not result.verdict.failures and result.details["log_evidence_error"] < 0.1
        assert abs(result.details["log_evidence"] - exact) < 3 * result.details["log_evidence_error"]
        assert_follows(result.chains.values[..., 0], stats.beta(31, 71), result.verdict.ess_min)
        assert_follows(result.chains.values[..., 1], stats.gamma(13, scale=1 / 400), result.verdict.ess_min)


@pytest.mark.parametrize("method", ["smc", "importance"])
def test_the_evidence_of_windows_is_the_share_of_the_prior_inside_them(folder, method):
    study = load_study(folder, likelihood="window")
    result = sampled(study, method)
    exact = np.log(np.prod([np.ptp(target.bounds) for target in study.targets]) / 0.2)
    assert not result.verdict.failures
    assert abs(result.details["log_evidence"] - exact) < 3 * result.details["log_evidence_error"]
    assert_follows(result.chains.values[..., 0], stats.uniform(WINDOW.low, np.ptp(WINDOW)), result.verdict.ess_min)


@pytest.mark.parametrize("method", ["smc", "importance"])
def test_a_posterior_piled_against_the_priors_limit_is_followed(tmp_path, method):
    result = sampled(toy_study(tmp_path, "measure,group,positive,tested\nprevalence,all,0,2000\n"), method)
    assert not result.verdict.failures
    assert_follows(result.chains.values[..., 0], stats.beta(1, 2001), result.verdict.ess_min)


def test_populations_that_disagree_fail_the_gate(folder, monkeypatch):
    real = smc.run_population

    def shifted(study, seed, *rest):
        population = real(study, seed, *rest)
        return population | {"normals": population["normals"] + 0.05 * (seed % 2)}

    monkeypatch.setattr(smc, "run_population", shifted)
    study = load_study(folder)
    once = study.settings.model_copy(update={"sampler": study.settings.sampler.model_copy(update={"rounds": 1})})
    assert sampled(replace(study, settings=once), "smc").verdict.failures


def test_a_resumed_fit_on_one_core_equals_a_whole_one_on_all(folder, tmp_path, monkeypatch):
    whole = fit(folder, tmp_path / "whole", method="smc")
    real, started = smc.run_population, []

    def interrupted_at_the_fourth(*arguments):
        started.append(arguments[1])
        if len(started) == 4:
            raise KeyboardInterrupt
        return real(*arguments)

    monkeypatch.setenv("PREPCAL_CORES", "1")
    monkeypatch.setattr(job, "SECONDS_WORTH_KEEPING", 0)
    monkeypatch.setattr(smc, "run_population", interrupted_at_the_fourth)
    with pytest.raises(KeyboardInterrupt):
        fit(folder, tmp_path / "run", method="smc")
    assert fit(folder, tmp_path / "run", method="smc").draws.equals(whole.draws)
    assert len(started) == 1 + whole.info["smc"]["clouds"]


@pytest.mark.slow
def test_its_spread_along_a_curved_ridge_is_that_of_nuts(tmp_path):
    runs = [fit("population-botswana", tmp_path / method, method=method) for method in ("nuts", "smc")]
    comparison = compare(runs, tmp_path / "out")
    assert [run.info["method"] for run in runs] == ["nuts", "smc"] and comparison.trusted and comparison.agree
    free = [run.parameters.query("low < high") for run in runs]
    np.testing.assert_allclose(*(each["high"] - each["low"] for each in free), rtol=0.15)
