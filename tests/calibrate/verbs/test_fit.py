import json

import arviz as az
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from toy import COUNTS, MODEL, assert_follows, toy_study

from prepcal.calibrate import check, fit, open_run
from prepcal.calibrate.inference import nuts
from prepcal.diagnostics.sampling.convergence import chain_statistics, judge


def test_a_fit_matches_the_conjugate_closed_form(tmp_path):
    low, high = stats.beta(4, 6).ppf([0.025, 0.975])
    parameters = f"name,estimate,low,high,distribution\nshare,,{low},{high},beta\nrate,0.01,,,exponential\n"
    run = fit(toy_study(tmp_path / "study", parameters=parameters), tmp_path / "run")
    assert run.converged
    assert_follows(run.draws["posterior"]["share"], stats.beta(4 + 30, 6 + 70))
    assert_follows(run.draws["posterior"]["rate"], stats.gamma(1 + 12, scale=1 / (100 + 400)))
    assert_follows(run.draws["prior"]["share"], stats.beta(4, 6))
    share = run.draws["posterior"]["share"].values
    np.testing.assert_allclose(run.draws["log_likelihood"]["estimate"][..., 0], stats.binom.logpmf(30, 100, share))
    np.testing.assert_allclose(
        run.outcomes.loc[0, ["median", "low", "high"]].astype(float), np.quantile(1000 * share, [0.5, 0.025, 0.975])
    )


def test_windows_give_the_prior_cut_to_them(tmp_path):
    run = fit(toy_study(tmp_path / "study"), tmp_path / "run", likelihood="window")
    window = stats.binomtest(30, 100).proportion_ci()
    share, uncut = (run.draws[group]["share"].values for group in ("posterior", "uncut_posterior"))
    assert run.converged
    assert uncut.min() < window.low <= share.min() and share.max() <= window.high < uncut.max()
    assert_follows(share, stats.uniform(window.low, window.high - window.low))
    assert run.info["share_kept"] == share.size / uncut.size
    whole = chain_statistics(uncut[..., None], ["share"])["ess_bulk"].item()
    assert run.parameters.set_index("name")["ess_bulk"]["share"] == pytest.approx(whole * run.info["share_kept"])
    assert "log_likelihood" not in run.draws.children


def test_one_row_can_be_a_hard_limit_in_an_interval_fit(tmp_path):
    limit = pd.DataFrame([{"measure": "prevalence", "group": "all", "low": 0.3, "high": 0.5, "likelihood": "window"}])
    run = fit(toy_study(tmp_path / "study"), tmp_path / "run", data=limit)
    free = stats.beta(31, 71)

    class Cut:
        def ppf(self, share):
            return free.ppf(free.cdf(0.3) + share * (free.cdf(0.5) - free.cdf(0.3)))

    assert run.converged
    assert_follows(run.draws["posterior"]["share"], Cut())


def test_the_same_seed_gives_the_same_draws_and_inputs_repeat_a_run(kenya_run, tmp_path):
    again = fit(kenya_run.path / "inputs", tmp_path / "again")
    assert again.draws.equals(kenya_run.draws)
    assert again.info["input_hashes"] == kenya_run.info["input_hashes"]
    other = fit("scaleup-kenya", tmp_path / "other", seed=2)
    assert not other.draws["posterior"].equals(kenya_run.draws["posterior"])


def test_a_run_holds_what_the_contract_says_and_plain_arviz_opens_it(kenya_run):
    folder = kenya_run.path
    files = {"posterior.nc", "parameters.csv", "targets.csv", "outcomes.csv", "run.json", "report.html", "inputs"}
    assert {path.name for path in folder.iterdir()} - {"exports"} == files
    draws = az.from_netcdf(folder / "posterior.nc")
    assert (
        276 < draws["posterior"]["partners_fsw_clients"].min() < draws["posterior"]["partners_fsw_clients"].max() < 364
    )
    assert az.summary(draws, var_names=["condom_efficacy"]).shape[0] == 1
    assert np.isfinite(az.loo(draws).elpd)
    assert " ".join(pd.read_csv(folder / "outcomes.csv")) == "outcome group median low high unit mean sd"
    info = json.loads((folder / "run.json").read_text())
    assert info["converged"] and info["rhat_max"] <= 1.01 and info["ess_min"] >= 400 and info["divergences"] == 0
    reopened = open_run(folder)
    assert reopened.draws.identical(kenya_run.draws)
    np.testing.assert_array_equal(reopened.outcomes["median"], kenya_run.outcomes["median"])


def assert_marked_untrusted(finished, folder, reason):
    assert finished.code == 3
    assert "NOT TRUSTED" in finished.out and reason in finished.out
    run = open_run(folder)
    assert not run.converged and reason in " ".join(run.info["failures"])
    assert run.draws.attrs["converged"] == 0
    for name in ("outcomes.csv", "targets.csv", "parameters.csv", "report.html"):
        assert "NOT TRUSTED" in (folder / name).read_text(encoding="utf-8")


@pytest.mark.parametrize(("stuck", "reason"), [(slice(1), "chains disagree"), (slice(None), "did not move")])
def test_a_stuck_chain_fails_the_gate(prepcal, tmp_path, monkeypatch, stuck, reason):
    real, lengths = nuts.run_chains, []

    def with_stuck_chains(*arguments):
        normals, *rest = real(*arguments)
        normals[stuck] = normals[0, 0]
        lengths.append(normals.shape[1])
        return normals, *rest

    monkeypatch.setattr(nuts, "run_chains", with_stuck_chains)
    finished = prepcal("fit", toy_study(tmp_path / "study"), "--out", tmp_path / "run", "--rounds", 2)
    assert_marked_untrusted(finished, tmp_path / "run", reason)
    assert len(lengths) == 2 and lengths[1] > lengths[0]


@pytest.mark.parametrize("likelihood", ["interval", "window"])
def test_a_target_out_of_the_priors_reach_fails_the_gate(prepcal, kenya, tmp_path, likelihood):
    targets = kenya / "targets.csv"
    targets.write_text(targets.read_text().replace("3.9,2.2,5.6", "15,12,18"))
    checked = prepcal("check", kenya)
    assert checked.code == 0 and 'cannot reach "HIV incidence, female sex workers, 2011"' in checked.out
    finished = prepcal("fit", kenya, "--out", tmp_path / "run", "--likelihood", likelihood, "--draws", 200)
    assert_marked_untrusted(finished, tmp_path / "run", "The prior cannot reach")


def test_a_rare_but_possible_target_is_within_reach(tmp_path):
    parameters = "name,low,high,distribution\nshare,0,1,\nrate,0.0104,0.0496,normal\n"  # 0.03, give or take 0.01

    def reachable(low):
        targets = f"measure,group,estimate,low,high\nincidence,all,{low + 0.005},{low},{low + 0.01}"
        return check(toy_study(tmp_path, targets, parameters)).targets["reachable"].item()

    assert reachable(0.07)  # 3 in 100,000
    assert not reachable(0.09)  # 1 in 1,000,000,000


def test_a_short_fit_is_lengthened_until_it_passes(tmp_path):
    run = fit(toy_study(tmp_path / "study"), tmp_path / "run", draws=50)
    assert run.converged and run.info["sampler"]["rounds"] > 1


def test_a_target_that_no_parameter_moves_is_exempt_from_the_gate(tmp_path):
    run = fit(toy_study(tmp_path / "study"), tmp_path / "run", set={"rate": 0.03})
    assert run.converged and np.ptp(run.draws["fitted"]["value"].values[..., 1]) == 0


def test_draws_that_cannot_be_solved_are_counted_and_never_kept(tmp_path):
    model = MODEL.replace("return p.vector", "return pt.where(p.share > 0.3, float('nan'), 1) * p.vector")
    run = fit(toy_study(tmp_path / "study", COUNTS, model=model), tmp_path / "run", rounds=1)
    assert run.draws["posterior"]["share"].max() <= 0.3
    assert run.info["unsolved"] > 0 and not run.converged
    assert run.info["unsolved_prior_draws"] == pytest.approx(0.7 * 2000, rel=0.06)


def test_one_divergence_fails_the_gate():
    table = chain_statistics(np.random.default_rng(0).normal(size=(4, 1000, 1)), ["x"])
    assert not judge(table, 0).failures
    assert judge(table, 1).failures[0].code == "gate.divergences"
    assert "Too few" in str(judge(table, 0, share_kept=0.05).failures[0])
