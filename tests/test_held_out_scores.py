"""The scoring of benchmarks/countries.py, on a model whose forecasts have closed forms. Its data are synthetic."""

from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from toy import toy_study

from prepcal import calibrate

BANDS = [f"{sex}_{age}_{age + 4}" for sex in ("women", "men") for age in range(15, 50, 5)]
MODEL = f"""
import numpy as np
from prepcal.models import REAL, Measure, Model

class Level(Model):
    parameters = {{"level": REAL}}
    period = (2000, 2030)
    measures = dict.fromkeys(("prevalence", "incidence", "on_art"), Measure("real", {BANDS}))

    def predict(self, p, queries):
        return p.level * np.ones(len(queries))
"""
PRIOR = 'name,distribution\nlevel,"normal(0, 1)"\n'


@pytest.fixture
def benchmark_module(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "benchmarks")
    return import_module


def study_of(folder, *rows):
    return calibrate.load_study(toy_study(folder, "\n".join(["measure,group,year,estimate,se", *rows]), PRIOR, MODEL))


def survey(year, estimate, bands=BANDS):
    return [f"prevalence,{band},{year},{estimate},{14**0.5}" for band in bands]


def test_the_last_whole_survey_is_forecast_from_what_came_before_it_and_from_art(benchmark_module, tmp_path):
    held_out = benchmark_module("_held_out")
    later = [*survey(2020, 50, BANDS[:8]), "incidence,men_15_19,2015,50,1", "on_art,men_15_19,2025,1,1"]
    study = study_of(tmp_path / "study", *survey(2005, 2), *survey(2015, 9), *later)
    rows = held_out.last_survey_by_age(study)
    assert rows == list(range(14, 28))
    assert held_out.last_survey_by_age(study_of(tmp_path / "one", *survey(2005, 2), *later)) == []

    run = calibrate.fit(held_out.before(study, rows[0]), tmp_path / "run", method="importance")
    table = held_out.forecasts(run, rows)
    # The prior, the first survey and the count on ART each have a precision of 1.
    np.testing.assert_allclose(table["modelled"], (0 + 2 + 1) / 3, atol=0.05)
    np.testing.assert_allclose(table["forecast_high"], 1 + 1.96 * (14 + 1 / 3) ** 0.5, atol=0.45)
    assert table["inside"].mean() < 0.2 and table["refitted"].all()


@pytest.mark.parametrize(("se", "is_reweighted"), [(1.5, True), (0.01, False)])
def test_reweighting_takes_a_survey_out_again_or_says_that_it_cannot(benchmark_module, tmp_path, se, is_reweighted):
    held_out = benchmark_module("_held_out")
    study = study_of(tmp_path / "study", *survey(2005, 2), f"incidence,men_15_19,2015,3,{se}")
    rows = held_out.incidence_surveys(study)
    run = calibrate.fit(study, tmp_path / "run", method="importance")
    table = held_out.forecasts(run, rows)
    if is_reweighted:
        assert run.targets["fit_median"].iloc[-1] > 1.3 and table["modelled"].item() == pytest.approx(1, abs=0.08)
        assert table["forecast_high"].item() == pytest.approx(1 + 1.96 * (se**2 + 0.5) ** 0.5, abs=0.25)
    else:
        assert table is None and not held_out.without(study, rows).targets[-1].is_fitted


def test_bands_are_counted_together_and_scores_by_country(benchmark_module):
    gate = pd.DataFrame({"passed": [True, True, False], "at_first_attempt": [True, False, False], "is_rejected": False})
    bands = pd.DataFrame(
        {"country": list("AABB"), "inside": [True, True, True, False], "crps": [0.01, 0.04, 0.02, 0.02]}
    ).assign(plain_crps=[0.03, 0.03, 0.03, 0.0], trusted=True)
    incidence = pd.DataFrame(
        {"country": list("AAB"), "inside": [True, False, True], "modelled": [1, 4, 9], "estimate": [2, 2, 1]}
    ).assign(note=["", "", "Interval assumed"], trusted=True, refitted=False)
    found = benchmark_module("countries").aims(gate, bands, incidence)
    assert [figure for (_, aim), figure in found.items() if aim] == [
        *("2 of 3", "1 of 3", "75.0% (3 of 4)", "1 of 2", "66.7% (2 of 3)", "2.00")
    ]
    assert found["Of those with a published interval", ""] == "1 of 2"


def test_fitted_official_estimates_are_no_survey_of_incidence(benchmark_module):
    study = calibrate.load_study("national-eritrea")
    assert any(target.query.measure == "incidence" for target in study.targets)
    assert benchmark_module("_held_out").incidence_surveys(study) == []
