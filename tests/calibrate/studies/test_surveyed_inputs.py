"""Surveys of a model's inputs. All figures are made up."""

import shutil
from itertools import permutations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from toy import codes

from prepcal.calibrate import InputError, build_model, load_study
from prepcal.calibrate.compiling.log_density import LogDensity
from prepcal.calibrate.studies.loading import study_files

RELEASE = Path(__file__).parents[2] / "release" / "587d67a"
STUDY, STORED = RELEASE / "study", RELEASE / "stored" / "updated" / "inputs"


def survey(year, estimate=0.4, half=0.05, **columns):
    figures = {"estimate": estimate, "low": estimate - half, "high": estimate + half}
    return pd.DataFrame([{"measure": "treated", "group": "adults", "year": year, **figures, **columns}])


def stored(study, folder):
    folder.mkdir()
    for name, content in study_files(study).items():
        (folder / name).write_bytes(content)
    return load_study(folder)


@pytest.mark.slow
def test_a_survey_as_precise_as_a_national_one_has_a_sound_gradient():
    row = {"measure": "prevalence", "group": "men", "year": 2020, "estimate": 0.086, "low": 0.078, "high": 0.094}
    study = load_study("scaleup-zimbabwe", data=pd.DataFrame([row]))
    np.testing.assert_allclose(study.priors["prevalence_men_15_49"].scipy.ppf([0.025, 0.975]), [0.078, 0.094])
    density = LogDensity(build_model(study))
    point = np.random.default_rng(1).normal(size=density.dimension)
    step = 1e-5 * np.array([prior.distribution == "beta" for prior in study.priors.free])
    difference = (density(point + step)[0] - density(point - step)[0]) / 2
    assert density(point)[1] @ step == pytest.approx(difference, rel=1e-5)


def test_surveys_added_one_run_after_another_give_the_priors_of_a_joint_load(tmp_path):
    tables = [
        survey(2021, 0.6, source="A", bias=1.5),
        survey(2005, 0.2, source="B"),
        survey(2021, 0.6, 0.2, source="A", weight=0.5),
        survey(2021, 0.6, source="A", weight=0),
    ]
    for number, order in enumerate(permutations(tables, 3)):
        study = load_study(STUDY)
        for count, table in enumerate(order):
            study = load_study(stored(study, tmp_path / f"{number}-{count}"), data=table)
        joint = load_study(STUDY, data=order)
        assert not study.priors.differences(joint.priors) and study.surveyed == joint.surveyed


def test_the_latest_survey_holds_until_it_is_withdrawn():
    study = load_study(load_study(STUDY, data=survey(2023, 0.7, source="A")), data=survey(2021, 0.2, source="B"))
    assert study.priors["treated"].estimate == 0.7
    study = load_study(study, data=survey(2023, 0.7, source="A", weight=0))
    assert study.priors["treated"].estimate == 0.2
    study = load_study(study, data=survey(2021, 0.2, source="B", weight=0))
    assert not study.priors.differences(load_study(STUDY).priors)
    study = load_study(study, data=survey(2020, 0.6, source="Synthetic", weight=0))
    assert study.priors["treated"].distribution == "uniform"
    assert "targets.input_replaces_prior" not in codes(study.notices)


def test_a_weight_is_a_power_on_the_surveys_density():
    whole, quarter = (load_study(STUDY, data=survey(2021, weight=w)).priors["treated"].scipy for w in (1, 0.25))
    x = np.linspace(0.2, 0.6, 9)
    assert np.ptp(quarter.logpdf(x) - whole.logpdf(x) / 4) < 1e-6


def test_a_bias_divides_the_surveys_odds_whether_it_is_a_number_or_a_parameter(tmp_path):
    known = load_study(STUDY, data=survey(2021, bias=2)).priors["treated"]
    np.testing.assert_allclose([known.low, known.high], special.expit(special.logit([0.35, 0.45]) - np.log(2)))

    folder = shutil.copytree(STUDY, tmp_path / "study")
    table = pd.read_csv(folder / "parameters.csv")
    table = pd.concat([table, pd.DataFrame([{"name": "recall", "distribution": "lognormal(0.5, 0.3)"}])])
    study = load_study(folder, parameters=table, data=survey(2021, bias="recall"))
    priors = stored(study, tmp_path / "inputs").priors
    normals = np.random.default_rng(0).normal(size=(20_000, len(priors.free)))
    values = priors.from_normals(normals)
    treated, recall = (values[:, priors.names.index(name)] for name in ("treated", "recall"))
    shown = special.expit(special.logit(treated) + np.log(recall))
    np.testing.assert_allclose(np.quantile(shown, [0.025, 0.975]), [0.35, 0.45], atol=0.002)
    np.testing.assert_allclose(priors.to_normals(values), normals, atol=1e-6)
    slope = shown * (1 - shown) / (treated * (1 - treated))
    expected = stats.beta(*priors["treated"].numbers).logpdf(shown) + np.log(slope)
    np.testing.assert_allclose(priors.log_densities(values)[:, priors.free.index(priors["treated"])], expected)


def test_a_released_run_keeps_its_survey_against_an_older_one_and_gives_way_to_a_newer_or_a_revision(tmp_path):
    older = load_study(load_study(STORED), data=survey(2005))
    assert older.priors["treated"].estimate == 0.6 and "targets.input_superseded" in codes(older.notices)
    assert load_study(stored(older, tmp_path / "a"), data=survey(2010)).priors["treated"].estimate == 0.6
    assert load_study(STORED, data=survey(2020, 0.6, 0.2, source="Synthetic")).priors["treated"].high == 0.8
    newer = stored(load_study(STORED, data=survey(2023, source="A")), tmp_path / "b")
    assert newer.priors["treated"].estimate == 0.4
    assert load_study(newer, data=survey(2023, source="A", weight=0)).priors["treated"].estimate == 0.6
    with pytest.raises(InputError, match="two surveys of one year"):
        load_study(STORED, data=survey(2020, source="Another"))
    with pytest.raises(InputError, match="the prior that it replaced was not kept"):
        load_study(STORED, data=survey(2020, source="Synthetic", weight=0))


def test_a_flag_fixes_an_input_of_a_stored_study_but_not_one_surveyed_beside_it(tmp_path):
    stored(load_study(STUDY, data=survey(2021)), tmp_path / "inputs")
    study = load_study(tmp_path / "inputs", set={"treated": 0.5})
    assert load_study(study).priors["treated"].is_fixed and "targets.input_fixed" in codes(study.notices)
    with pytest.raises(InputError, match="both fixed and measured"):
        load_study(STUDY, data=survey(2021), set={"treated": 0.5})
