from dataclasses import replace

import numpy as np
import pytest

from prepcal import calibrate
from prepcal.calibrate import InputError
from prepcal.calibrate.runs.results import result_nodes
from prepcal.models import Outcome
from prepcal.models.what_ifs import has_what_ifs

CHANGE = {"older_partners": False}


def test_by_default_it_gives_the_outcomes_that_a_scenario_stores(kenya_run, tmp_path):
    stored = calibrate.scenario(kenya_run, tmp_path / "scenario", set=CHANGE).outcomes
    table = calibrate.what_if(kenya_run, set=CHANGE)
    assert table["outcome"].tolist() == stored["outcome"].tolist()
    figures = ["median", "low", "high", "mean"]
    np.testing.assert_allclose(table[figures], stored[figures], rtol=1e-9)


def test_the_error_of_a_mean_from_few_draws_is_as_stated(kenya_run):
    whole = calibrate.what_if(kenya_run, set=CHANGE, draws=10**6)
    few = calibrate.what_if(kenya_run, set=CHANGE, draws=200)
    varies = whole["sd"] > 1e-9 * whole["mean"].abs()
    errors = ((few["mean"] - whole["mean"]) / few["mean_error"])[varies]
    assert 0.3 < np.sqrt((errors**2).mean()) < 2


def test_it_writes_nothing(kenya_run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    before = sorted(kenya_run.path.parent.rglob("*"))
    calibrate.what_if(kenya_run, set=CHANGE)
    assert sorted(kenya_run.path.parent.rglob("*")) == before
    assert not list(tmp_path.iterdir())


def test_a_change_to_the_fit_is_refused(kenya_run):
    with pytest.raises(InputError) as refusal:
        calibrate.what_if(kenya_run, set={"condom_efficacy": 0.8})
    assert refusal.value.notices[-1].code == "scenario.needs_refit"


def test_too_few_draws_are_refused(kenya_run):
    with pytest.raises(InputError) as refusal:
        calibrate.what_if(kenya_run, draws=3)
    assert refusal.value.notices[0].code == "what_if.too_few_draws"


def test_a_subclass_of_a_model_with_what_ifs_keeps_its_own_results():
    study = calibrate.load_study("national-eswatini")

    class Mine(type(study.model)):
        def results(self, draws):
            yield Outcome("mine", "Mine", "ratio", np.ones(len(draws)))

    values = study.priors.from_normals(np.zeros((1, 2, len(study.priors.free))))
    assert has_what_ifs(study.model)
    assert list(result_nodes(replace(study, model=Mine()), values)) == ["outcomes/mine"]
