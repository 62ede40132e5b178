"""The national model from end to end: its gradient, a very short fit, and that fit's report."""

import re

import numpy as np
import pandas as pd
import pytest

from prepcal.calibrate import build_model, fit, load_study
from prepcal.calibrate.compiling.log_density import LogDensity
from prepcal.calibrate.studies.settings import find_study
from prepcal.models.parameters import entries_of

STUDY = "national-zimbabwe"
FREE = {"first_wave_size", "women_risk[2005]", "women_risk[2015]", "art_uptake[2014]", "art_cost"}


@pytest.fixture(scope="module")
def study():
    return load_study(STUDY)


def test_the_gradient_agrees_with_finite_differences_in_every_free_parameter(study):
    density = LogDensity(build_model(study))
    assert density.route == "program"
    point = 0.3 * np.random.default_rng(1).normal(size=density.dimension)
    steps = 1e-5 * np.eye(len(point))
    differences = [(density(point + step)[0] - density(point - step)[0]) / 2e-5 for step in steps]
    np.testing.assert_allclose(density(point)[1], differences, rtol=1e-5, atol=1e-6)


@pytest.mark.filterwarnings("error::prepcal.diagnostics.pages.run_page.ReportWarning")
def test_a_very_short_fit_is_stored_and_its_report_has_every_section(study, tmp_path):
    """One survey and a few free parameters keep it short. Its compiled equations are the whole study's."""
    survey = pd.read_csv(find_study(STUDY) / "targets.csv").query("survey == 'ZIMPHIA 2020'")
    fixed = {name: study.priors[name].median for name in entries_of(study.model.parameters) if name not in FREE}
    small = load_study(STUDY, targets=survey, set=fixed)
    run = fit(small, tmp_path / "run", method="nuts", chains=2, draws=30, tune=20, rounds=1)
    assert not run.converged  # 60 draws are too few.
    assert run.draws["posterior"]["first_wave_size"].values.std() > 0
    assert {"infections_averted", "highest_price", "prevalence"} <= set(run.outcomes["outcome"])
    assert np.isfinite(run.outcomes[["median", "low", "high"]]).all(axis=None)

    page = (run.path / "report.html").read_text(encoding="utf-8")
    sections = re.findall(r'<section id="(\w+)"', page)
    assert sections == ["official", "fit", "decisions", "results", "learnt", "reviewer"]
    headings = " | ".join(re.findall(r"<h3[^>]*>([^<]*)", page))
    for heading in ("Infections averted", "HIV prevalence by age", "Cost-effectiveness plane", "Demand for ART"):
        assert heading in headings
