"""Where the data inform many directions, auto soon leaves the fit to NUTS."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from prepcal.calibrate import load_study
from prepcal.calibrate.inference.job import Job
from prepcal.calibrate.inference.prior_draws import draw_prior
from prepcal.calibrate.inference.sampling import sample_posterior
from prepcal.calibrate.studies.settings import changed


def test_after_one_round_auto_gives_the_very_draws_of_nuts():
    study = load_study(Path(__file__).parents[3] / "docs/files/districts")
    short = changed(study.settings.sampler, draws=20, tune=30, chains=2, rounds=1)
    study, results = replace(study, settings=changed(study.settings, sampler=short)), []
    for method in ("auto", "nuts"):
        job = Job(np.random.default_rng(3))
        results.append(sample_posterior(study, draw_prior(study, job.rng), method, job)[1])
    auto, nuts = results
    np.testing.assert_array_equal(auto.normals, nuts.normals)
    assert 0 < auto.details["evaluations"] - nuts.details["evaluations"] <= 8000
    assert auto.verdict.failures and {attempt["method"] for attempt in auto.details["attempts"]} == {"nuts"}
