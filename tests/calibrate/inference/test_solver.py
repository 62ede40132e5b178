"""The solver's step is fine enough for every draw that matters, and for the outcomes. All figures are synthetic."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hard_posteriors import sampled
from scipy import linalg, stats
from toy import MODEL, assert_follows, toy_study

from prepcal.calibrate import fit, lhs, load_study, scenario
from prepcal.calibrate.inference.sample import ChainDraws, MethodResult
from prepcal.calibrate.inference.solver import OUTCOME_CHECKS, OUTCOMES_INACCURATE, check_outcomes
from prepcal.diagnostics.sampling.convergence import Verdict
from prepcal.models.ode import equations

TARGET = "measure,group,year,estimate,low,high\nprevalence,all,2015,0.15,0.13,0.17\n"
PROGRAMME = """
from prepcal.models import POSITIVE, Outcome
from prepcal.models.ode import CompartmentalModel, Flow, Share

class Programme(CompartmentalModel):
    parameters = {"force": POSITIVE}
    settings = {"start_rate": 0.0, "stop_rate": 0.0}
    period, step = (2000, 2030), 1.0

    def initial(self, p):
        return {"S": 990, "P": 0, "I": 10}

    def flows(self, p, t, y):
        yield Flow("S", "I", p.force)
        yield Flow("S", "P", p.start_rate)
        yield Flow("P", "S", p.stop_rate)

    def observe(self, p, t, y, flow):
        return {"prevalence": Share(y.I, of=1000)}

    def results(self, draws):
        def on_prep(p, state):
            return self.solve(p, [2021], start=2020, state=state, start_rate=0.9, stop_rate=1.7)["P"][0]

        state = draws.evaluate(lambda p: self.state_at(p, 2020))
        yield Outcome("on_prep", "On PrEP after a year", "people", draws.evaluate(on_prep, state=state), headline={})
"""
LATENT = """
from prepcal.models import POSITIVE
from prepcal.models.ode import CompartmentalModel, Flow, Share

class Latent(CompartmentalModel):
    parameters = {"force": POSITIVE, "stage_days": POSITIVE}
    period, step = (2000, 2020), 0.5

    def initial(self, p):
        return {"S": 1000, "E": 0, "I": 0}

    def flows(self, p, t, y):
        yield Flow("S", "E", p.force)
        yield Flow("E", "I", 365 / p.stage_days)

    def observe(self, p, t, y, flow):
        return {"prevalence": Share(y.E + y.I, of=1000)}
"""
FORCE = "name,low,high,distribution\nforce,0.001,0.05,\n"


def test_a_scenario_that_is_stiffer_than_the_fit_gets_a_finer_step(tmp_path):
    run = fit(toy_study(tmp_path / "study", TARGET, FORCE, PROGRAMME), tmp_path / "run", method="importance")
    forces = run.draws["posterior"]["force"].values[0, ::50]
    exact = [990 * np.exp(-20 * f) * linalg.expm([[-0.9 - f, 1.7], [0.9, -1.7]])[1, 0] for f in forces]
    assert run.converged and run.info["solver_step_outcomes"] < run.info["solver_step"] == 1
    np.testing.assert_allclose(run.draws["outcomes"]["on_prep"]["on_prep"].values[0, ::50], exact, rtol=0.003)


@pytest.mark.slow
def test_a_stiffer_scenario_on_stored_draws_gets_a_finer_step_than_its_parent(tmp_path):
    model = PROGRAMME.replace("POSITIVE, Outcome", "POSITIVE, Option, Outcome").replace("=1.7", '=self.chosen["stop"]')
    model = model.replace("    settings =", '    options = {"stop": Option(0.0, "Rate of stopping")}\n    settings =')
    parent = fit(toy_study(tmp_path / "study", TARGET, FORCE, model), tmp_path / "run", method="importance")
    run = scenario(parent, tmp_path / "stiff", set={"stop": 9})
    forces = run.draws["posterior"]["force"].values[0, ::50]
    exact = [990 * np.exp(-20 * f) * linalg.expm([[-0.9 - f, 9], [0.9, -9]])[1, 0] for f in forces]
    assert run.converged and run.info["solver_step_outcomes"] < parent.info["solver_step_outcomes"]
    np.testing.assert_allclose(run.draws["outcomes"]["on_prep"]["on_prep"].values[0, ::50], exact, rtol=0.003)


@pytest.mark.parametrize("method", ["importance", "lhs", pytest.param("smc", marks=pytest.mark.slow)])
def test_draws_that_the_step_cannot_solve_get_a_finer_one_and_keep_their_prior(tmp_path, method):
    study = toy_study(tmp_path / "study", TARGET, FORCE + "stage_days,3,65,lognormal\n", LATENT)
    run = lhs(study, tmp_path / "run") if method == "lhs" else fit(study, tmp_path / "run", method=method)
    assert run.converged and run.info["solver_step"] < 0.5
    prior = stats.lognorm(np.log(65 / 3) / 2 / 1.96, scale=np.sqrt(3 * 65))
    assert_follows(run.draws["posterior"]["stage_days"], prior, run.info["ess_min"])


@pytest.mark.slow
def test_nuts_gets_a_step_that_solves_all_of_a_bounded_prior(tmp_path):
    """A prior that reaches 0 days has a tail that no step solves. NUTS may diverge there, and fail its gate."""
    study = toy_study(tmp_path / "study", TARGET, FORCE + "stage_days,3,65,loguniform\n", LATENT)
    run = fit(study, tmp_path / "run", method="nuts")
    assert run.converged and run.info["solver_step"] < 0.5
    assert_follows(run.draws["posterior"]["stage_days"], stats.loguniform(3, 65), run.info["ess_min"])


def test_a_part_of_the_posterior_that_no_step_solves_fails_the_gate(tmp_path):
    model = MODEL.replace("return p.vector", "return pt.where(p.share > 0.3, float('nan'), 1) * p.vector")
    (failure,) = sampled(toy_study(tmp_path, model=model), "importance").verdict.failures
    assert failure.code == "solver.no_finite_answer" and failure.figures["share"] > 0.1


def test_the_checks_stop_short_of_the_limit_on_steps(tmp_path, monkeypatch):
    """Some prior draws have no answer at any step, and nor has one outcome in half the draws."""
    model = PROGRAMME.replace('"I", p.force)', '"I", p.force + 1e-9 * (0.04 - p.force) ** 0.5)').replace(
        "draws.evaluate(on_prep, state=state)", "draws.evaluate(on_prep, state=state) * (draws['force'] - 0.01) ** 0.5"
    )
    monkeypatch.setattr(equations, "_MOST_STEPS", 400)
    run = fit(toy_study(tmp_path / "study", TARGET, FORCE, model), tmp_path / "run", method="importance")
    assert run.converged and run.info["unsolved_prior_draws"] > 100 and 0.1 < run.outcomes["undefined"][0] < 0.9


@pytest.mark.parametrize(
    ("bias", "step", "codes"), [(0.01, 1, []), (0.15, 1 / 4, []), (100, 1 / 128, [OUTCOMES_INACCURATE])]
)
def test_an_outcomes_step_is_halved_until_it_is_accurate_or_else_fails(tmp_path, bias, step, codes):
    """The outcome has a width of 1 and an error of `bias` times the step, so halving moves it by half of that."""
    study = load_study(toy_study(tmp_path, TARGET, FORCE, PROGRAMME))
    values = np.linspace(0, 1, 100).reshape(1, -1, 1)
    sample = MethodResult("nuts", ChainDraws(values, values), Verdict(pd.DataFrame(), []), {})

    def results_of(study, values):
        return {"outcomes/cases": xr.Dataset({"cases": (("chain", "draw"), values[..., 0] + bias * study.model.step)})}

    nodes, checked = check_outcomes(study, sample, results_of)
    assert [checked.details[key] for key in OUTCOME_CHECKS] == pytest.approx([step, bias * step / 2])
    assert nodes["outcomes/cases"]["cases"][0, 0] == pytest.approx(bias * step)
    assert [failure.code for failure in checked.verdict.failures] == codes
    assert all("moves cases by 39% of its width" in str(failure) for failure in checked.verdict.failures)
