import errno
import os
import shutil
import signal
from contextlib import nullcontext
from pathlib import Path

import pytest
from toy import COUNTS, toy_study

from prepcal.calibrate import InputError, fit, open_run
from prepcal.calibrate.inference import job, nutpie_chains
from prepcal.calibrate.runtime import folders, progress


@pytest.fixture
def old_run(kenya_run, tmp_path):
    return Path(shutil.copytree(kenya_run.path, tmp_path / "runs" / "old"))


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def test_a_run_is_replaced_only_with_force_and_the_users_own_files_stay(prepcal, old_run, tmp_path):
    (old_run / "notes.txt").write_text("mine")
    study, before = toy_study(tmp_path / "study"), contents(old_run)
    refused = prepcal("fit", study, "--out", old_run)
    assert refused.code == 2 and "--force" in refused.err and contents(old_run) == before
    assert prepcal("fit", study, "--out", old_run, "--force").code == 0
    assert open_run(old_run).info["study"] == "study"
    assert (old_run / "notes.txt").read_text() == "mine"
    assert [path.name for path in old_run.parent.iterdir()] == ["old"]


def test_force_never_replaces_a_folder_that_is_not_a_run(prepcal, kenya):
    before = contents(kenya)
    assert prepcal("fit", kenya, "--out", kenya, "--force").code == 2
    assert prepcal("init", "scaleup-zimbabwe", kenya).code == 2
    assert contents(kenya) == before


@pytest.mark.parametrize(
    ("fault", "code"), [(OSError(errno.ENOSPC, "No space left on device"), 1), (KeyboardInterrupt(), 130)]
)
def test_a_full_disk_or_ctrl_c_while_writing_harms_nothing(prepcal, old_run, tmp_path, monkeypatch, fault, code):
    real, before = folders._write_through, contents(old_run.parent)

    def failing(path, content):
        real(path, content[:100] if path.name == "posterior.nc" else content)
        if path.name == "posterior.nc":
            raise fault

    monkeypatch.setattr(folders, "_write_through", failing)
    finished = prepcal("fit", toy_study(tmp_path / "study"), "--out", old_run, "--force")
    assert finished.code == code and "Traceback" not in finished.err
    assert contents(old_run.parent) == before


def test_ctrl_c_between_the_two_renames_waits_for_the_swap(old_run, monkeypatch, ctrl_c):
    real = Path.rename

    def interrupted(self, target):
        moved = real(self, target)
        signal.raise_signal(signal.SIGINT)
        return moved

    monkeypatch.setattr(Path, "rename", interrupted)
    with pytest.raises(KeyboardInterrupt):
        folders.Destination(old_run, True, "run.json").write({"run.json": b"new"})
    assert (old_run / "run.json").read_bytes() == b"new"
    assert [path.name for path in old_run.parent.iterdir()] == ["old"]


def test_ctrl_c_while_sampling_stores_no_half_chains(tmp_path, monkeypatch, ctrl_c):
    real, sent = progress.Progress.phase, []

    def interrupt_once(*_):
        if not sent:
            sent.append(os.kill(os.getpid(), signal.SIGINT))

    def phase(self, name, message=""):
        return nullcontext(interrupt_once) if name == "sample" else real(self, name, message)

    monkeypatch.setattr(progress.Progress, "phase", phase)
    with pytest.raises(KeyboardInterrupt):
        fit(toy_study(tmp_path / "study"), tmp_path / "run", draws=1_000_000)
    assert [path.name for path in tmp_path.iterdir()] == ["study"]


def test_an_interrupted_fit_resumes_from_its_finished_chains_and_equals_a_whole_one(tmp_path, monkeypatch):
    study, real, started = toy_study(tmp_path / "study"), nutpie_chains._start, []
    whole = fit(study, tmp_path / "whole")

    def start(*arguments):
        started.append(arguments)
        if len(started) == 3:
            raise KeyboardInterrupt
        return real(*arguments)

    monkeypatch.setenv("PREPCAL_CORES", "1")
    monkeypatch.setattr(job, "SECONDS_WORTH_KEEPING", 0)
    monkeypatch.setattr(nutpie_chains, "_start", start)
    with pytest.raises(KeyboardInterrupt):
        fit(study, tmp_path / "run")
    for copy in ("other", "damaged"):
        shutil.copytree(tmp_path / ".run.chains", tmp_path / f".{copy}.chains")
    assert not (tmp_path / "run").exists()
    assert fit(study, tmp_path / "run").draws.equals(whole.draws) and len(started) == 3 + 2
    assert not (tmp_path / ".run.chains").exists()

    next((tmp_path / ".damaged.chains").iterdir()).write_bytes(b"PK")
    assert fit(study, tmp_path / "damaged").draws.equals(whole.draws) and len(started) == 5 + 3
    fit(toy_study(tmp_path / "study", COUNTS.replace("30,100", "31,100")), tmp_path / "other")
    assert len(started) == 8 + 4


@pytest.mark.parametrize("name", ["posterior.nc", "run.json", "targets.csv", "outcomes.csv", "parameters.csv"])
def test_a_damaged_or_missing_file_is_named(old_run, name):
    content = (old_run / name).read_bytes()
    (old_run / name).write_bytes(content[: len(content) // 2])
    with pytest.raises(InputError, match=name):
        open_run(old_run)
    (old_run / name).unlink()
    with pytest.raises(InputError, match=f"{name}: the file is missing"):
        open_run(old_run)


def test_a_run_from_a_newer_format_is_refused(old_run):
    file = old_run / "run.json"
    file.write_text(file.read_text().replace('"format_version": 1', '"format_version": 99'))
    with pytest.raises(InputError, match="newer prepcal"):
        open_run(old_run)
