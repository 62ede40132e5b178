"""Measures of either sign, and an `sd` that is arithmetic on parameters. The data are synthetic."""

import numpy as np
import pytest
from scipy import stats
from toy import assert_follows, codes, toy_study

from prepcal import calibrate
from prepcal.calibrate import InputError
from prepcal.calibrate.compiling.log_density import LogDensity
from prepcal.calibrate.inference.posterior import LogPosterior
from prepcal.calibrate.likelihood.surveys import log_likelihood

MODEL = """
from prepcal.models import REAL, Measure, Model, Outcome

class Effect(Model):
    parameters = {"Effect": REAL}
    measures = {"change": Measure("real", ["all"])}

    def predict(self, p, queries):
        return p.vector("Effect" for _ in queries)

    def results(self, draws):
        yield Outcome("effect", "Effect", "", draws["Effect"], headline={})
"""
EFFECT = 'name,distribution\neffect,"normal(0, 2)"\n'
Z = stats.norm.ppf(0.975)


def load(folder, columns, cells, parameters=""):
    targets = f"measure,group,{columns}\nchange,all,{cells}\n"
    return calibrate.load_study(toy_study(folder, targets, EFFECT + parameters, MODEL))


def assert_one_density(study):
    """That of the PyMC model, which NUTS compiles, is that of the other methods."""
    model = calibrate.build_model(study)
    normals = np.linspace(-0.8, 0.5, len(study.priors.free))
    expected = pytest.approx(model.compile_logp(mode="FAST_COMPILE")({"standard_normals": normals}))
    assert LogDensity(model)(normals)[0] == expected
    assert LogPosterior(study).log_density(normals[None])[0] - len(normals) * np.log(2 * np.pi) / 2 == expected


@pytest.mark.parametrize(
    ("columns", "cells", "estimate", "low", "high"),
    [
        ("estimate,low,high", "-1,-3,0", -1, -3, 0),
        ("estimate,low,high", "0,-0.5,2", 0, -0.5, 2),
        ("estimate,low,high", "\u22121.5,\u22122.5,\u22121.1", -1.5, -2.5, -1.1),
        ("estimate,se", "-1,1", -1, -1 - Z, -1 + Z),
    ],
)
def test_a_signed_measures_bounds_are_its_likelihoods(tmp_path, columns, cells, estimate, low, high):
    study = load(tmp_path, columns, cells)
    values = np.array([[estimate], [low], [high]], dtype=float)
    at_estimate, *at_bounds = log_likelihood(study, values, values)
    np.testing.assert_allclose(at_estimate - at_bounds, Z**2 / 2)
    assert not study.impossible(values)
    assert calibrate.load_study(study).targets == study.targets


@pytest.mark.parametrize(
    ("columns", "cells"),
    [("events", "3"), ("estimate,sd,error", "1,1,lognormal"), ("estimate,low,high,extra_sd", "1,-1,2,0.1")],
)
def test_what_suits_only_a_positive_measure_is_refused(tmp_path, columns, cells):
    with pytest.raises(InputError) as error:
        load(tmp_path, columns, cells)
    assert codes(error.value.notices) == ["likelihood.not_for_real"]


def test_a_signed_measure_is_fitted_and_its_next_survey_valued(tmp_path):
    study = load(tmp_path / "study", "estimate,low,high", f"-1,{-1 - Z},{-1 + Z}")
    assert_one_density(study)
    run = calibrate.fit(study, tmp_path / "run", method="importance")
    assert_follows(run.draws["posterior"]["Effect"], stats.norm(-0.8, np.sqrt(0.8)))
    assert len(calibrate.next_survey(run, tmp_path / "surveys").table)


@pytest.mark.parametrize(
    ("text", "parameters", "sd"),
    [
        ("1 / sqrt(precision)", 'precision,"gamma(shape=2, scale=1)"\n', lambda p: p["precision"] ** -0.5),
        ("exp(Log_SD)", 'log_sd,"normal(-1, 0.5)"\n', lambda p: np.exp(p["log_sd"])),
        ("0.5 + 0.1*abs(effect)", "", lambda p: 0.5 + 0.1 * abs(p["Effect"])),
        ("total - part", 'total,"uniform(2, 3)"\npart,"uniform(0, 1)"\n', lambda p: p["total"] - p["part"]),
    ],
)
def test_an_sd_may_be_arithmetic(tmp_path, text, parameters, sd):
    study = load(tmp_path, "estimate,sd", f"-1,{text}", parameters)
    values = study.priors.from_normals(np.random.default_rng(0).normal(size=(5, len(study.priors.free))))
    p = dict(zip(study.priors.names, values.T, strict=True))
    expected = stats.norm.logpdf(-1, p["Effect"], sd(p))
    np.testing.assert_allclose(log_likelihood(study, values, study.predictor(values)), expected)
    assert calibrate.load_study(study).targets == study.targets
    assert_one_density(study)


@pytest.mark.parametrize(
    ("text", "code"), [("1 / root(effect)", "priors.unknown_function"), ("effect - 1", "likelihood.sd_not_positive")]
)
def test_arithmetic_that_gives_no_sd_is_refused(tmp_path, text, code):
    with pytest.raises(InputError) as error:
        load(tmp_path, "estimate,sd", f"-1,{text}")
    assert (error.value.notices[0].code, error.value.notices[0].column) == (code, "sd")


@pytest.mark.parametrize("blank", ["N/A", "#N/A", "-"])
def test_a_mark_for_no_sd_is_not_arithmetic(tmp_path, blank):
    assert load(tmp_path, "estimate,se,sd", f"-1,1,{blank}").targets[0].sd == 0
