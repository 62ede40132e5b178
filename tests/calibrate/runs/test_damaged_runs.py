"""A run that was damaged or edited gives no wrong number in silence. These use the runs that releases stored."""

import json
import shutil
from pathlib import Path

import h5py
import pandas as pd
import pytest

from prepcal.calibrate import InputError, open_run
from prepcal.calibrate.runs.agreement import held_against_draws

RELEASES = Path(__file__).parents[2] / "release"
WITHOUT_HASHES = RELEASES / "587d67a" / "stored"
WITH_HASHES = RELEASES / "f8ff6de" / "stored"
TABLES = ("parameters", "targets", "outcomes")


@pytest.fixture
def run(tmp_path):
    return shutil.copytree(WITH_HASHES / "nuts", tmp_path / "run")


def refusal(run):
    with pytest.raises(InputError) as raised:
        open_run(run)
    return [(each.code, Path(each.file).name, each.row, each.column) for each in raised.value.notices]


@pytest.mark.parametrize("stored", sorted(WITH_HASHES.iterdir()), ids=lambda run: run.name)
def test_a_sound_runs_tables_agree_with_its_draws(stored):
    run = open_run(stored)
    for name in TABLES:
        pd.testing.assert_frame_equal(held_against_draws(run, name), getattr(run, name), check_dtype=False)


@pytest.mark.parametrize("damage", ["zeros", "another fit"])
@pytest.mark.parametrize("release", [WITH_HASHES, WITHOUT_HASHES], ids=["hashes", "no hashes"])
def test_damaged_draws_are_refused(release, damage, tmp_path):
    run = shutil.copytree(release / "nuts", tmp_path / "run")
    if damage == "zeros":
        with h5py.File(run / "posterior.nc", "r+") as file:
            file["outcomes/untreated/untreated"][0, :50] = 0
    else:
        shutil.copy(release / "lhs" / "posterior.nc", run)
    expected = ("run.damaged", "posterior.nc") if release == WITH_HASHES else ("run.figure_disagrees", "outcomes.csv")
    assert refusal(run)[-1][:2] == expected


@pytest.mark.parametrize(("name", "column"), [("outcomes", "median"), ("parameters", "high"), ("targets", "fit_low")])
def test_an_edited_result_is_refused_at_its_cell_and_the_advice_mends_it(run, name, column):
    file = run / f"{name}.csv"
    table = pd.read_csv(file, dtype=str)
    table.loc[0, column] = str(1.001 * float(table[column][0]))
    table.to_csv(file, index=False)
    assert refusal(run) == [("run.figure_disagrees", file.name, 2, column)]
    with pytest.raises(InputError) as raised:
        open_run(run)
    table.loc[0, column] = str(raised.value.notices[0].figures["exact"])
    table.to_csv(file, index=False)
    assert open_run(run).converged


@pytest.mark.parametrize("marks", [{}, {"sep": ";", "decimal": ",", "encoding": "cp1252"}], ids=["English", "French"])
def test_tables_that_a_spreadsheet_saved_again_give_the_exact_results_with_a_warning(run, marks, caplog):
    sound = open_run(run)
    for name in TABLES:
        table = pd.read_csv(run / f"{name}.csv").replace("Assumed", "Supposé")
        table.to_csv(run / f"{name}.csv", index=False, float_format="%.6G", lineterminator="\r\n", **marks)
    saved = open_run(run)
    pd.testing.assert_frame_equal(saved.outcomes, sound.outcomes, rtol=1e-12)
    pd.testing.assert_series_equal(saved.targets["fit_median"], sound.targets["fit_median"], rtol=1e-12)
    notice = saved.record.notes[-1]
    assert (notice.code, notice.severity) == ("run.tables_changed", "warning") and "targets.csv" in caplog.text


def test_other_line_endings_are_no_change(run):
    sound = open_run(run)
    (run / "targets.csv").write_bytes((run / "targets.csv").read_bytes().replace(b"\n", b"\r\n"))
    assert open_run(run).info == sound.info


def test_a_verdict_that_the_draws_deny_is_refused(tmp_path):
    run = shutil.copytree(WITHOUT_HASHES / "nuts", tmp_path / "run")
    with h5py.File(run / "posterior.nc", "r+") as file:
        file.attrs["converged"] = 0
    assert refusal(run) == [("run.verdict_disagrees", "run.json", None, None)]


@pytest.mark.parametrize("levels", [200, 100_000])
def test_a_record_that_is_nested_too_deeply_is_refused(run, levels):
    info = json.dumps(open_run(run).info | {"options": {"a": "HERE"}})
    (run / "run.json").write_text(info.replace('"HERE"', "[" * levels + "]" * levels))
    assert refusal(run) == [("study.too_deep", "run.json", None, None)]
