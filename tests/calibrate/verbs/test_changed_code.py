"""No result is reused once a module that the model imports has been corrected."""

import sys

import pandas as pd
import pytest
from toy import MODEL, toy_study

from prepcal import calibrate
from prepcal.calibrate.cluster import imported_code
from prepcal.calibrate.verbs.batch_plan import read_plan


@pytest.fixture
def study(tmp_path, monkeypatch):
    """Its model takes a figure from a module outside its folder, which takes it from another."""
    (library := tmp_path / "library").mkdir()
    (library / "team_costs.py").write_text("from team_sizes import PEOPLE")
    (library / "team_sizes.py").write_text("PEOPLE = 1000")
    monkeypatch.syspath_prepend(library)
    monkeypatch.setattr(imported_code, "_first_seen", {})
    yield toy_study(tmp_path / "study", model="import team_costs" + MODEL.replace("1000 *", "team_costs.PEOPLE *"))
    del sys.modules["team_costs"], sys.modules["team_sizes"]


def test_an_update_and_a_scenario_work_out_the_results_again(study, tmp_path):
    parent = calibrate.fit(study, tmp_path / "parent", method="importance")
    sys.modules["team_costs"].PEOPLE = 2000
    survey = pd.DataFrame([{"measure": "prevalence", "group": "all", "year": 2024, "positive": 3, "tested": 10}])
    updated = calibrate.update(parent, tmp_path / "updated", data=survey)
    assert updated.record.method == "reweighted"
    for run in (updated, calibrate.scenario(parent, tmp_path / "scenario")):
        assert run.outcomes["median"][0] == pytest.approx(2000 * run.parameters["median"][0])


def test_a_batch_repeats_the_run_and_a_worker_that_holds_the_old_module_refuses_it(study, tmp_path):
    def job():
        return read_plan(tmp_path / "plan.toml")[1][0]

    (tmp_path / "plan.toml").write_text('[[runs]]\nstudy = "study"')
    before = job()
    before.study.unpack(tmp_path)
    assert job().key == before.key
    (tmp_path / "library" / "team_sizes.py").write_text("PEOPLE = 20_000")
    assert job().key != before.key
    with pytest.raises(calibrate.InputError) as raised:
        job().study.unpack(tmp_path)
    assert [(each.code, each.figures) for each in raised.value.notices] == [
        ("cluster.stale_module", {"names": ["team_sizes"]})
    ]


def test_a_helper_travels_with_its_study_so_is_not_counted_even_if_python_can_see_it(tmp_path, monkeypatch):
    (toy_study(tmp_path, model="import assay" + MODEL) / "assay.py").write_text("import numpy")
    monkeypatch.syspath_prepend(tmp_path)
    assert list(imported_code.imported_code(calibrate.load_study(tmp_path))) == ["numpy", "pytensor"]
