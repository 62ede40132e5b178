"""Each folder here holds a study, and the runs that the release of that name made of it with `make_runs.py`."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from prepcal import calibrate

RELEASES = sorted(file.parent for file in Path(__file__).parent.glob("*/stored"))
RUNS = sorted(file.parent for file in Path(__file__).parent.glob("*/stored/*/run.json"))
KINDS = ("nuts", "lhs", "updated")
SURVEY = pd.DataFrame([{"measure": "prevalence", "group": "adults", "year": 2024, "positive": 9, "tested": 40}])


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "release")


def test_each_format_is_stored_by_the_release_that_began_it():
    formats = {(run.parents[1].name, calibrate.open_run(run).record.format_version) for run in RUNS}
    assert formats == {("587d67a", 1), ("f8ff6de", 1), ("f8ff6de", 2)}


@pytest.mark.parametrize("stored", RUNS, ids=lambda run: f"{run.parents[1].name}-{run.name}")
def test_a_stored_run_opens_whole_and_is_reported_with_its_figures_unchanged(stored, tmp_path):
    folder = shutil.copytree(stored, tmp_path / "run")
    kind = stored.name
    before = {name: (folder / name).read_bytes() for name in ("posterior.nc", "outcomes.csv", "run.json")}
    run = calibrate.open_run(folder)
    assert run.converged
    assert run.record.to_json().items() >= run.info.items()
    untreated = run.draws["outcomes/untreated"]["untreated"]
    assert run.outcomes["median"].item() == pytest.approx(float(untreated.median()), rel=1e-4)
    (folder / "report.html").unlink()
    page = calibrate.report(folder).read_text(encoding="utf-8")
    assert "Untreated in 2030" in page and ("What the new data changed" in page) == (kind == "updated")
    assert (folder / "exports" / "tables.xlsx").is_file()
    assert before == {name: (folder / name).read_bytes() for name in before}


def test_stored_runs_compare_with_each_other_and_agree_with_a_new_fit_of_their_inputs(release):
    stored = release / "stored"
    assert calibrate.compare([stored / kind for kind in KINDS], release / "all").trusted
    again = calibrate.fit(stored / "updated" / "inputs", release / "again", seed=2)
    assert calibrate.compare([stored / "updated", again], release / "both").agree


@pytest.mark.parametrize("kind", KINDS)
def test_a_stored_run_updates_to_the_joint_fit(release, kind):
    folder = release / "stored" / kind
    updated = calibrate.update(folder, release / "updated", data=SURVEY)
    joint = calibrate.fit(folder / "inputs", release / "joint", data=SURVEY, method="importance")
    assert updated.converged and len(updated.targets) == len(calibrate.open_run(folder).targets) + 1
    ours, theirs = (run.parameters.set_index("name") for run in (updated, joint))
    np.testing.assert_array_less((ours["median"] - theirs["median"]).abs(), 0.1 * (ours["high"] - ours["low"]) + 1e-9)


def test_a_released_study_loads_with_the_priors_and_targets_that_it_had(release):
    study, run = calibrate.load_study(release / "study"), calibrate.open_run(release / "stored" / "lhs")
    assert study.labels == list(run.targets["target"])
    np.testing.assert_allclose([target.estimate for target in study.targets], run.targets["estimate"])
    free = run.parameters.set_index("name").loc[[prior.name for prior in study.priors.free]]
    np.testing.assert_allclose([(each.low, each.high) for each in study.priors.free], free[["prior_low", "prior_high"]])
