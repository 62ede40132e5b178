import numpy as np
import pytest
from scipy import special, stats
from toy import PARAMETERS, assert_follows, toy_study

from prepcal.calibrate import InputError, fit, load_study
from prepcal.calibrate.likelihood.pymc_model import pymc_model
from prepcal.calibrate.likelihood.surveys import log_likelihood, surveys_of
from prepcal.calibrate.likelihood.windows import Windows, bounds_at, reported_bounds

HEADER = "measure,group,estimate,low,high,se,error,sd,extra_sd,shared_sd,survey\n"
WITH_NOISE = PARAMETERS + "noise,,0.1,0.5,\n"
Z = stats.norm.ppf(0.975)
LOG_INTERVAL = f"0.05,{0.05 * np.exp(-0.3 * Z)},{0.05 * np.exp(0.3 * Z)}"
ROWS = {
    "incidence,all,0.05,,,0.01": stats.norm(0.04, 0.01),
    "incidence,all,0.05,,,,normal,0.02": stats.norm(0.04, 0.02),
    "incidence,all,0.05,,,0.15,normal,noise": stats.norm(0.04, 0.25),
    "incidence,all,0.05,,,,lognormal,0.3": stats.lognorm(0.3, scale=0.04),
    "incidence,all,0.05,,,0.01,lognormal": stats.lognorm(0.2, scale=0.04),
    "incidence,all,0.05,,,,lognormal,noise": stats.lognorm(0.2, scale=0.04),
    f"incidence,all,{LOG_INTERVAL},,,,0.4": stats.lognorm(0.5, scale=0.04),
    f"incidence,all,{LOG_INTERVAL},,,,noise": stats.lognorm(np.hypot(0.3, 0.2), scale=0.04),
}


def study_of(folder, rows, **settings):
    return load_study(toy_study(folder, HEADER + rows, WITH_NOISE if "noise" in rows else PARAMETERS), **settings)


@pytest.mark.parametrize(("row", "reference"), ROWS.items())
def test_errors_are_scipys_distributions(tmp_path, row, reference):
    study = study_of(tmp_path, row)
    (surveys,) = surveys_of(study)
    values, predicted = np.tile([0.5, 0.04, 0.2], (5000, 1)), np.full((5000, 1), 0.04)
    assert surveys.log_densities(values, predicted)[0, 0] == pytest.approx(reference.logpdf(0.05))
    assert (
        stats.kstest(surveys.simulate(values, predicted, np.random.default_rng(1))[:, 0], reference.cdf).pvalue > 0.01
    )
    assert np.ravel(reported_bounds(study, np.array([0.05]))) == pytest.approx(np.ravel(bounds_at(study)))


def test_a_probit_error_is_epps_for_a_census(tmp_path):
    seen, tested = 0.08, 20_000
    study = study_of(tmp_path, f"prevalence,all,{seen},,,{np.sqrt(seen * (1 - seen) / tested)},probit,noise")
    (surveys,) = surveys_of(study)
    values, predicted = np.tile([0.5, 0.04, 0.2], (5000, 1)), np.full((5000, 1), 0.1)
    probit = stats.norm.ppf(seen)
    sampling_variance = 2 * np.pi * np.exp(probit**2) * seen * (1 - seen) / tested
    reference = stats.norm(stats.norm.ppf(0.1), np.sqrt(sampling_variance + 0.2**2))
    on_its_scale = surveys.log_densities(values, predicted)[0, 0] + stats.norm.logpdf(probit)
    assert on_its_scale == pytest.approx(reference.logpdf(probit))
    simulated = surveys.simulate(values, predicted, np.random.default_rng(1))[:, 0]
    assert stats.kstest(stats.norm.ppf(simulated), reference.cdf).pvalue > 0.01
    assert np.ravel(reported_bounds(study, np.array([seen]))) == pytest.approx(np.ravel(bounds_at(study)))


@pytest.mark.parametrize("row", ["incidence,all,0.05,,,,probit,0.1", "prevalence,all,0,,,,probit,0.1"])
def test_a_probit_error_needs_a_proportion_that_has_a_probit(tmp_path, row):
    with pytest.raises(InputError) as caught:
        study_of(tmp_path, row)
    assert [notice.code for notice in caught.value.notices] == ["targets.probit_needs_share"]


def test_the_graph_and_the_arrays_give_one_likelihood_for_every_form(tmp_path):
    rows = [*ROWS, "prevalence,all,0.02,0.000506,0.1065", "prevalence,all,0.3,0.2,0.4,,,,,noise,A"]
    rows += ["prevalence,all,0.4,,,0.01,probit,noise", "prevalence,all,0.6,,,,probit,0.2"]
    study = study_of(tmp_path, "\n".join(rows))
    normals = np.random.default_rng(0).standard_normal((1, len(study.priors.free)))
    values, model = study.priors.from_normals(normals), pymc_model(study)
    in_graph = model.compile_fn(model.datalogp, mode="FAST_COMPILE")({"standard_normals": normals[0]})
    assert in_graph == pytest.approx(log_likelihood(study, values, study.predictor(values)).item())


def test_a_window_takes_an_unknown_sd_at_its_prior_median_and_says_so(tmp_path):
    study = study_of(tmp_path, "incidence,all,0.05,,,,lognormal,noise", likelihood="window")
    windows = Windows.of(study)
    assert (*windows.low, *windows.high) == pytest.approx(stats.lognorm(0.3, scale=0.05).interval(0.95))
    assert any("prior's median" in note for note in study.notes)


def test_an_error_that_a_survey_shares_does_not_shrink_with_its_rows(tmp_path):
    """On the logit scale, ten rows with sd 0.2 that share an error of 0.3 are one with variance 0.004 + 0.09."""
    bounds = special.expit([-0.2 * Z, 0.2 * Z])
    rows = "".join(f"prevalence,all,{2000 + n},0.5,{bounds[0]},{bounds[1]},0.3,A\n" for n in range(10))
    table = "measure,group,year,estimate,low,high,shared_sd,survey\n" + rows
    study = load_study(toy_study(tmp_path, table), set={"rate": 0.1})
    errors = np.linspace(-6, 6, 601)
    densities = []
    for logit in (0, 0.5):
        values = np.column_stack([np.full(601, special.expit(logit)), np.full(601, 0.1), errors])
        densities.append(np.exp(log_likelihood(study, values, study.predictor(values))) @ stats.norm.pdf(errors))
    assert np.log(densities[1] / densities[0]) == pytest.approx(-0.5 * 0.5**2 / 0.094)


def test_a_mean_that_may_be_negative_with_an_unknown_sd_has_students_posterior(tmp_path):
    figures = np.array([-1.3, 0.4, -0.2, -2.1, 0.9, -0.8, -1.6, 0.1])
    model = """
from prepcal.models import REAL, Measure, Model

class Change(Model):
    parameters = {"change": REAL}
    measures = {"change": Measure("count", ["all"])}

    def predict(self, p, queries):
        return p.vector("change" for _ in queries)
"""
    table = "measure,group,estimate,error,sd\n" + "".join(f"change,all,{x},normal,noise\n" for x in figures)
    parameters = "name,low,high,distribution\nchange,-8,8,uniform\nnoise,0.05,12,uniform\n"
    run = fit(toy_study(tmp_path / "study", table, parameters, model), out=tmp_path / "run", seed=1)
    # Flat priors on the mean and the sd leave n - 2 degrees of freedom.
    exact = stats.t(6, figures.mean(), np.sqrt(figures.var() / 6))
    assert run.converged
    assert_follows(run.draws["posterior"]["change"], exact)
