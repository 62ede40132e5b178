import errno
import os
import re
import shutil
import tempfile
from pathlib import Path

import pandas as pd
import pytest
from scipy import stats
from toy import MODEL, PARAMETERS, assert_follows, toy_study

from prepcal.calibrate import InputError, check, compare, fit, load_study, open_run, report
from prepcal.calibrate.runs import finishing
from prepcal.calibrate.runs.run import run_destination
from prepcal.calibrate.runtime import folders

RELEASED = Path(__file__).parents[2] / "release" / "587d67a" / "stored" / "nuts"
NEW = {"run.json": b'{"format_version": 1}', "targets.csv": b"new", "extra.csv": b"new", "inputs/parts/a.py": b"new"}


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def put(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(f"my {name}")
    return {name: f"my {name}".encode() for name in names}


@pytest.fixture(scope="module")
def reported(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reported")
    return report(fit(toy_study(folder / "study"), folder / "run", method="importance")).parent


@pytest.fixture(params=["today", "released"])
def old(request, reported, tmp_path):
    path = Path(shutil.copytree(reported if request.param == "today" else RELEASED, tmp_path / "run"))
    for file in path.rglob("*"):
        os.utime(file, (1e9, 1e9))
    return path


def test_force_removes_the_old_run_and_nothing_of_the_users(old):
    stay = put(old, "notes.txt", "exports/slide.svg", "inputs/notes.txt", "a/b/c.csv", "job.json", "outcomes.csv")
    stay |= put(old, "inputs/model.py", "kept/extra.csv")
    clash = put(old, "targets.csv", "inputs/parts", "extra.csv")
    (old / "empty").mkdir()
    run_destination(old, force=True).write(NEW)
    moved = {f"{'kept-2' if name == 'extra.csv' else 'kept'}/{name}": content for name, content in clash.items()}
    assert contents(old) | {"run.json": NEW["run.json"]} == NEW | stay | moved
    assert (old / "empty").is_dir() and list(old.parent.iterdir()) == [old]


def test_a_forced_fit_leaves_the_users_files_in_every_subfolder(prepcal, reported, tmp_path):
    run = Path(shutil.copytree(reported, tmp_path / "run"))
    mine = put(run, "notes.txt", "exports/slide.txt", "inputs/notes.txt")
    assert prepcal("fit", reported / "inputs", "--out", run, "--force", "--method", "importance").code == 0
    assert mine.items() <= contents(run).items() and [file.name for file in (run / "exports").iterdir()] == [
        "slide.txt"
    ]


def test_a_released_runs_exports_may_have_been_edited_so_are_set_aside(tmp_path, caplog):
    old = Path(shutil.copytree(RELEASED, tmp_path / "run"))
    exports = put(old, "exports/fit.svg", "exports/fit.png", "exports/tables.xlsx")
    run_destination(old, force=True).write(NEW)
    assert all(contents(old)[f"kept/{name}"] == content for name, content in exports.items())
    assert not (old / "exports").exists() and "kept/exports/fit.png" in caplog.text


def test_a_link_is_kept_and_what_it_leads_to_is_untouched(old, tmp_path):
    (old / "inputs").rename(tmp_path / "elsewhere")
    (old / "inputs").symlink_to(tmp_path / "elsewhere")
    before = contents(tmp_path / "elsewhere")
    run_destination(old, force=True).write(NEW)
    assert contents(tmp_path / "elsewhere") == before and (old / "kept" / "inputs").is_symlink()


def test_force_keeps_the_users_files_in_a_comparison(reported, tmp_path):
    compare([reported, reported], tmp_path / "both")
    mine = put(tmp_path / "both", "comparison.csv", "slides/one.txt")
    compare([reported, reported], tmp_path / "both", force=True)
    found = contents(tmp_path / "both")
    assert found["kept/comparison.csv"] == mine["comparison.csv"] and len(found) == 5


@pytest.mark.parametrize("refused", range(5))
def test_whichever_move_windows_refuses_the_old_run_stays_whole(old, monkeypatch, refused):
    put(old, "notes.txt", "inputs/notes.txt", "extra.csv")
    before, real, tried = contents(old.parent), Path.rename, []

    def rename(source, target):
        tried.extend({source} - set(tried))
        if tried.index(source) == refused:
            raise PermissionError(errno.EACCES, "The file is being used by another process")
        return real(source, target)

    monkeypatch.setattr(Path, "rename", rename)
    monkeypatch.setattr(folders, "_PAUSES", (0,))
    with pytest.raises(OSError, match=r"could not be replaced .* and is unchanged"):
        run_destination(old, force=True).write(NEW)
    assert contents(old.parent) == before and list(old.parent.iterdir()) == [old]


def with_result(result, extra=""):
    model = MODEL.replace("Outcome\n", "Curves, Decision, Outcome, Trajectory\nimport numpy as np\n", 1)
    return f"{model}        x = draws['share']\n        two = np.c_[x, x]\n        yield {result}\n{extra}"


@pytest.mark.parametrize(
    ("result", "extra", "expected"),
    [
        ("Outcome('draw', 'A', 'u', x)", "", "cannot be named 'draw'"),
        ("Outcome('a', None, 'u', x)", "", "label of the result 'a'"),
        ("Outcome('a', 'A', x, 'u')", "", "unit of the result 'a'"),
        ("Outcome('a', 'A', 'u', two, {'group': ['b', None]})", "", "'a' cannot be stored"),
        ("Outcome('a', 'A', 'u', two, {'group': {'b', 'c'}})", "", "needs a list"),
        ("Outcome('a', 'A', 'u', two, {'.': ['b', 'c']})", "", "'a' cannot be stored"),
        ("Outcome('a', 'A', 'u', x.astype(str) + '%')", "", "not all numbers"),
        ("Decision('cost', 'A', 'u', two, {'option': [1, 2]}, cost=two, cost_unit='', capacity=two)", "", "'cost'"),
        ("Outcome('a', 'A', 'u', y)", "", "NameError"),
        ("Outcome('a', 'A', 'u', x)", "    labels = {('a', 'b'): 'c'}", "labels"),
        ("Outcome('a', 'A', 'u', x)", "    question = 'Why?',", "stray comma"),
    ],
)
def test_what_cannot_be_saved_is_refused_before_sampling(tmp_path, result, extra, expected):
    study = load_study(toy_study(tmp_path / "study", model=with_result(result, extra)))
    for verb in (check, lambda study: fit(study, tmp_path / "run")):
        with pytest.raises(InputError, match=expected):
            verb(study)
    assert [path.name for path in tmp_path.iterdir()] == ["study"]


def named(folder, name):
    return toy_study(folder, parameters=PARAMETERS.replace("share", name), model=MODEL.replace("share", name))


@pytest.mark.parametrize("name", ["target", "parameter"])
def test_a_parameter_may_be_named_as_a_runs_dimension_is(tmp_path, name):
    check(named(tmp_path / "study", name))
    run = fit(tmp_path / "study", tmp_path / "run")
    assert_follows(open_run(run.path).draws["posterior"][name], stats.beta(31, 71))


@pytest.mark.parametrize("name", ["draw", "chain", "a/b"])
def test_a_name_that_cannot_be_stored_is_refused_at_once(prepcal, tmp_path, name):
    finished = prepcal("check", named(tmp_path, name))
    assert finished.code == 2 and name in finished.err


def test_check_warns_of_a_result_that_the_report_cannot_draw(tmp_path):
    (warning,) = check(toy_study(tmp_path, model=with_result("Trajectory('a', 'A', 'u', two, {'t': [1, 2]})"))).warnings
    assert "cannot draw the result 'a'" in warning


def test_if_results_fail_after_sampling_the_draws_are_kept(prepcal, reported, tmp_path):
    study = toy_study(tmp_path / "study", model=with_result("Outcome('a', 'A', 'u', x / int(1 / (len(x) < 99)))"))
    finished = prepcal("fit", study, "--out", tmp_path / "run", "--method", "importance")
    kept = tmp_path / "run-unfinished" / "draws.csv"
    assert finished.code == 2 and "ZeroDivisionError" in finished.err and str(kept) in finished.err
    expected = open_run(reported).draws["posterior"]["share"].values.ravel()
    assert list(pd.read_csv(kept)["share"]) == pytest.approx(expected, rel=1e-12)


def test_if_the_report_fails_the_run_is_kept_without_it(reported, tmp_path, monkeypatch):
    monkeypatch.setattr(finishing, "render_report", lambda _: 1 / 0)
    with pytest.raises(ZeroDivisionError, match=r"kept, as a run, in .*run-unfinished"):
        fit(reported / "inputs", tmp_path / "run", method="importance")
    assert open_run(tmp_path / "run-unfinished").draws.equals(open_run(reported).draws)


def test_if_the_disk_is_full_the_run_is_kept_on_another(prepcal, reported, tmp_path, monkeypatch):
    real = folders._write_through

    def write(path, content):
        if path.is_relative_to(tmp_path / "full"):
            raise OSError(errno.ENOSPC, "No space left on device")
        real(path, content)

    monkeypatch.setattr(folders, "_write_through", write)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    finished = prepcal("fit", reported / "inputs", "--out", tmp_path / "full" / "run", "--method", "importance")
    (place,) = re.findall(r"as a run, in (\S+-unfinished)", finished.err)
    assert finished.code == 1 and open_run(place).draws.equals(open_run(reported).draws)
