"""A model's `extra_log_likelihood`, against SciPy and closed forms. The data are synthetic."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from toy import assert_follows, codes, toy_study

from prepcal import calibrate
from prepcal.calibrate import InputError
from prepcal.calibrate.compiling.log_density import LogDensity
from prepcal.calibrate.inference.optimiser import jacobian_at
from prepcal.calibrate.inference.posterior import LogPosterior
from prepcal.diagnostics.criticism.leave_one_out import leave_one_term_out
from prepcal.diagnostics.stored.posterior import Posterior

Y = np.array([1.2, 0.4, 2.1, 1.7, 0.9, 1.1, 3.0, 0.2])
MODEL = f"""
import numpy as np
import pymc as pm
import pytensor.tensor as pt
from prepcal.models import POSITIVE, REAL, Measure, Model, Option, Outcome

Y = np.array({Y.tolist()})

class Titres(Model):
    parameters = {{"mean": REAL, "sd": POSITIVE, "price": POSITIVE}}
    options = {{"shift": Option(0.0, "Added to each titre"), "doses": Option(1.0, "Doses a person")}}

    def results(self, draws):
        yield Outcome("cost", "Cost", "USD", self.chosen["doses"] * draws["price"] * draws["mean"], headline={{}})

    def extra_log_likelihood(self, p):
        return TERMS
"""
NORMAL = 'pm.logp(pm.Normal.dist(p.mean, p.sd), Y + self.chosen["shift"])'
WITH_MEASURE = """
    measures = {"level": Measure("count", ["all"])}

    def predict(self, p, queries):
        return p.vector("mean" for _ in queries)
"""
PARAMETERS = 'name,estimate,distribution\nmean,,"normal(0, 2)"\nsd,1,\nprice,10,\n'
FREE_SD = PARAMETERS.replace("sd,1,", "sd,,halfnormal(2)")


def study_with(folder, terms=NORMAL, parameters=PARAMETERS, more="", targets=""):
    toy_study(folder, targets, parameters, MODEL.replace("TERMS", terms) + more)
    if not targets:
        (folder / "targets.csv").unlink()
    return folder


def exact(data):
    """The posterior of the mean, and the log evidence, where the sd is 1."""
    variance = 1 / (len(data) + 1 / 4)
    evidence = stats.multivariate_normal(cov=np.eye(len(data)) + 4).logpdf(data)
    return stats.norm(variance * np.sum(data), np.sqrt(variance)), evidence


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("extra")
    return calibrate.fit(study_with(folder / "study", more=WITH_MEASURE), folder / "run", method="importance")


def test_a_study_with_no_targets_has_the_exact_posterior_and_evidence(run):
    posterior, evidence = exact(Y)
    assert run.converged
    assert_follows(run.draws["posterior"]["mean"], posterior)
    assert run.record.log_evidence == pytest.approx(evidence, abs=4 * run.record.log_evidence_error)


def test_each_term_is_left_out_in_turn(run):
    table = leave_one_term_out(Posterior(calibrate.open_run(run.path)))
    expected = [exact(Y)[1] - exact(np.delete(Y, at))[1] for at in range(len(Y))]
    np.testing.assert_allclose(table["elpd"], expected, atol=0.06)


def test_the_terminal_fits_reports_and_compares_with_no_targets(run, prepcal, tmp_path):
    study = study_with(tmp_path / "study")
    assert prepcal("check", study).code == 0
    assert prepcal("fit", study, "--method", "smc", "--out", tmp_path / "smc").code == 0
    assert_follows(calibrate.open_run(tmp_path / "smc").draws["posterior"]["mean"], exact(Y)[0])
    assert prepcal("report", tmp_path / "smc").code == 0
    page = (tmp_path / "smc" / "report.html").read_text(encoding="utf-8")
    assert "The terms with most influence" in page
    assert "0 targets" not in page
    compared = prepcal("compare", run.path, tmp_path / "smc", "--out", tmp_path / "compared")
    assert compared.code == 0
    assert "of the same data" in " ".join(compared.out.split())


def test_an_update_keeps_the_terms(run, tmp_path):
    survey = pd.DataFrame([{"measure": "level", "group": "all", "estimate": 2.0, "se": 1.0, "error": "normal"}])
    updated = calibrate.update(run, tmp_path / "updated", data=survey)
    assert updated.record.update.method == "reweighted"
    assert_follows(updated.draws["posterior"]["mean"], exact([*Y, 2.0])[0], ess=updated.record.ess_min)
    assert set(updated.draws["log_likelihood"].data_vars) == {"estimate", "extra_log_likelihood"}


def test_a_scenario_may_change_only_what_the_terms_do_not_read(run, tmp_path):
    dearer = calibrate.scenario(run, tmp_path / "dearer", set={"price": 20, "doses": 2})
    assert dearer.outcomes["median"].item() == pytest.approx(4 * run.outcomes["median"].item())
    for change in ({"sd": 2}, {"shift": 1}):
        with pytest.raises(InputError, match=f"(reads|change to) {next(iter(change))}"):
            calibrate.scenario(run, tmp_path / "refused", set=change)


@pytest.mark.parametrize(("verb", "arguments"), [("lhs", {}), ("validate", {}), ("backtest", {"from_year": 2020})])
def test_what_cannot_use_the_terms_says_so(tmp_path, verb, arguments):
    with pytest.raises(InputError) as error:
        getattr(calibrate, verb)(study_with(tmp_path / "study"), tmp_path / "out", **arguments)
    assert codes(error.value.notices) == [f"likelihood.not_for_{verb}"]


@pytest.mark.parametrize(
    ("terms", "code"),
    [("None", "likelihood.no_terms"), ("pm.Normal.dist(p.mean, p.sd)", "likelihood.random_terms")],
)
def test_what_is_no_density_is_refused(tmp_path, terms, code):
    with pytest.raises(InputError) as error:
        calibrate.build_model(study_with(tmp_path, terms))
    assert codes(error.value.notices) == [code]


def test_the_search_sees_the_curvature_of_the_terms(tmp_path):
    jacobian = jacobian_at(LogPosterior(calibrate.load_study(study_with(tmp_path))), np.array([0.3]))
    assert (jacobian @ jacobian.T).item() == pytest.approx(4 * len(Y), rel=1e-4)


def _mixture(mean, sd):
    return np.logaddexp(np.log(0.3) + stats.norm.logpdf(Y, mean, sd), np.log(0.7) + stats.norm.logpdf(Y, -mean, sd))


def _slow(*case):
    return pytest.param(*case, marks=pytest.mark.slow)


LIKELIHOODS = [
    ("pm.logp(pm.Normal.dist(p.mean, p.sd - 0.5), Y)", lambda mean, sd: stats.norm.logpdf(Y, mean, sd - 0.5)),
    _slow("pm.logp(pm.NormalMixture.dist([0.3, 0.7], pt.stack([p.mean, -p.mean]), p.sd), Y)", _mixture),
    _slow(
        "pm.logp(pm.Censored.dist(pm.LogNormal.dist(p.mean, p.sd), 0.4, None), Y.clip(0.4))",
        lambda mean, sd: np.where(
            Y > 0.4, stats.lognorm.logpdf(Y, sd, scale=np.exp(mean)), stats.norm.logcdf(np.log(0.4), mean, sd)
        ),
    ),
    _slow(
        "pm.logp(pm.Multinomial.dist(9, pt.special.softmax(pt.stack([0, p.mean, p.sd]), axis=0)), [2, 3, 4])",
        lambda mean, sd: stats.multinomial.logpmf([2, 3, 4], 9, special.softmax([0, mean, sd])),
    ),
    _slow(
        "[pm.logp(pm.Truncated.dist(pm.Exponential.dist(p.sd), upper=4), Y),"
        " pm.logp(pm.StudentT.dist(3, mu=p.mean), 1)]",
        lambda mean, sd: stats.truncexpon.logpdf(Y, 4 * sd, scale=1 / sd).sum() + stats.t.logpdf(1, 3, mean),
    ),
    _slow(
        "pm.logp(pm.MvNormal.dist(p.mean * np.ones(8), cov=p.sd * np.eye(8) + 0.5), Y)",
        lambda mean, sd: stats.multivariate_normal.logpdf(Y, np.full(8, mean), sd * np.eye(8) + 0.5),
    ),
]


@pytest.mark.parametrize(("terms", "expected"), LIKELIHOODS)
def test_every_method_has_the_density_of_the_pymc_model(tmp_path, terms, expected):
    """NUTS samples `LogDensity`. The search, importance sampling and SMC use `LogPosterior`."""
    targets = "measure,group,estimate,se,error\nlevel,all,2,1,normal\n"
    study = calibrate.load_study(study_with(tmp_path, terms, FREE_SD, WITH_MEASURE, targets))
    model = calibrate.build_model(study)
    of_pymc = model.compile_logp(mode="FAST_COMPILE")
    of_nuts = LogDensity(model)
    # In the last the sd is so small that a mixture's densities underflow, and that the first case's is negative.
    for normals in np.array([[0.3, 0.1], [-1.0, 1.2], [2.0, -2.2]]):
        mean, sd, _ = study.priors.from_normals(normals)
        total = np.sum(expected(mean, sd)) + stats.norm.logpdf(2, mean) + stats.norm.logpdf(normals).sum()
        total = pytest.approx(-np.inf if np.isnan(total) else total, rel=1e-7)
        assert of_pymc({"standard_normals": normals}) == total
        assert of_nuts(normals)[0] == total
        assert LogPosterior(study).log_density(normals[None])[0] - np.log(2 * np.pi) == total


DECAY = """
import numpy as np
import pymc as pm
from prepcal.models import POSITIVE
from prepcal.models.ode import CompartmentalModel, Flow

class Decay(CompartmentalModel):
    parameters = {"rate": POSITIVE}
    period, step = (0, 2), 1.0

    def initial(self, p):
        return {"alive": 1, "dead": 0}

    def flows(self, p, t, y):
        yield Flow("alive", "dead", p.rate)

    def extra_log_likelihood(self, p):
        return pm.logp(pm.Normal.dist(self.solve(p, [1, 2])["alive"], 0.005), np.exp([-1.3, -2.6]))
"""


@pytest.mark.slow
def test_the_solvers_step_is_refined_for_the_terms(tmp_path):
    study = toy_study(tmp_path / "study", "", 'name,distribution\nrate,"uniform(1, 1.55)"\n', DECAY)
    run = calibrate.fit(study, tmp_path / "run")
    assert run.converged
    assert run.record.solver_step < 1
    assert run.parameters["mean"].item() == pytest.approx(1.3, abs=0.004)


# Simulators

ESTIMATED = f"""
import numpy as np
from prepcal.models import POSITIVE, REAL, Measure, Simulator

class Noisy(Simulator):
    parameters = {{"mean": REAL, "sd": POSITIVE, "price": POSITIVE}}

    def extra_log_likelihood(self, p, rng):
        # Unbiased, though the mean of its log falls as the mean rises.
        noise = NOISE / (1 + np.exp(-3 * (p.mean - 1.3)))
        exact = -0.5 * np.sum((np.array({Y.tolist()}) - p.mean) ** 2 + np.log(2 * np.pi))
        return exact + rng.normal(-noise**2 / 2, noise)
"""


@pytest.mark.parametrize("method", ["smc", _slow("importance")])
def test_a_noisy_unbiased_estimate_gives_the_exact_posterior(tmp_path, method):
    study = toy_study(tmp_path / "study", "", PARAMETERS, ESTIMATED.replace("NOISE", "1.5"))
    run = calibrate.fit(study, tmp_path / "run", method=method)
    posterior, evidence = exact(Y)
    assert run.converged
    assert run.record.simulator.random
    assert_follows(run.draws["posterior"]["mean"], posterior, ess=run.record.ess_min)
    assert run.record.log_evidence == pytest.approx(evidence, abs=4 * run.record.log_evidence_error)


def test_the_estimate_and_the_simulation_have_separate_luck(tmp_path):
    both = """
    measures = {"level": Measure("count", ["all"])}

    def simulate(self, p, queries, rng):
        return [rng.normal()]

    def extra_log_likelihood(self, p, rng):
        return rng.normal()
"""
    targets = "measure,group,estimate,se,error\nlevel,all,2,1,normal\n"
    study = calibrate.load_study(toy_study(tmp_path, targets, PARAMETERS, ESTIMATED + both))
    values = study.priors.from_normals(np.random.default_rng(0).normal(size=(400, 1)))
    assert abs(np.corrcoef(study.predictor(values)[:, 0], study.extra_log_likelihood(values))[0, 1]) < 0.2


@pytest.mark.slow
def test_an_estimate_that_is_too_noisy_is_named(tmp_path):
    model = ESTIMATED.replace("NOISE / (1 + np.exp(-3 * (p.mean - 1.3)))", "10")
    run = calibrate.fit(toy_study(tmp_path / "study", "", PARAMETERS, model), tmp_path / "run", rounds=1)
    assert run.record.failures[0].code == "likelihood.too_noisy"
    assert run.record.failures[0].figures["sd"] == pytest.approx(10, rel=0.3)


WALK = """
from prepcal.models import POSITIVE, REAL, Measure, Simulator

class Walk(Simulator):
    parameters = {"mean": REAL, "sd": POSITIVE, "price": POSITIVE}
    measures = {"level": Measure("count", ["all"], is_events=False)}
    period = (0, 40)

    def simulate(self, p, queries, rng):
        return 100 + p.mean + rng.normal(size=41).cumsum()[[int(query.start) for query in queries]]
"""


@pytest.mark.parametrize(("years", "is_hopeless"), [(range(40), True), ([1, 2], False)])
def test_a_simulator_that_needs_a_filter_is_named_before_the_fit(tmp_path, years, is_hopeless):
    targets = "measure,group,year,estimate,se,error\n" + "".join(f"level,all,{at},100,0.5,normal\n" for at in years)
    checked = calibrate.check(toy_study(tmp_path, targets, PARAMETERS, WALK))
    assert ("likelihood.too_random" in codes(checked.notices)) == is_hopeless
    if is_hopeless:
        with pytest.raises(InputError) as error:
            calibrate.fit(checked.study, tmp_path / "run")
        assert codes(error.value.notices) == ["likelihood.too_random"]
