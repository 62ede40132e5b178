"""On a real scheduler with two worker processes, on loopback."""

import os
import shutil
import signal
import socket
import subprocess
import sys
import time

import pandas as pd
import psutil
import pytest
from distributed import Client, LocalCluster
from toy import MODEL, toy_study

from prepcal.calibrate import batch, fit, lhs, open_run, validate
from prepcal.calibrate.cluster import client
from prepcal.calibrate.runtime import code_version
from prepcal.calibrate.runtime.progress import Cancelled, Observer
from prepcal.calibrate.verbs.batch import receipt_in
from prepcal.calibrate.verbs.batch_plan import read_plan

PLAN = """
[[runs]]
study = "toy"
seeds = [1, 2]
set.rate = [0.02, 0.03]

[[runs]]
study = "toy"
method = ["lhs", "importance"]
"""
NAMES = [f"toy_rate-{rate}_seed-{seed}" for rate in (0.02, 0.03) for seed in (1, 2)]
NAMES += ["toy_lhs_seed-1", "toy_importance_seed-1"]


@pytest.fixture(scope="module")
def scheduler():
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as started:
        yield started.scheduler_address


def plan_in(folder, text=PLAN, model=MODEL):
    toy_study(folder / "toy", model=model)
    (folder / "plan.toml").write_text(text)
    return folder / "plan.toml"


@pytest.fixture(scope="module")
def whole(scheduler, tmp_path_factory):
    folder = tmp_path_factory.mktemp("batch")
    return folder, batch(plan_in(folder), folder / "out", scheduler=scheduler)


def assert_same_runs(out, expected):
    for name in NAMES:
        assert open_run(out / "runs" / name).draws.equals(open_run(expected / "runs" / name).draws)


def stamps(out):
    return {run.name: (run / "posterior.nc").stat().st_mtime_ns for run in (out / "runs").glob("toy*")}


def test_distributed_equals_serial(whole, scheduler, tmp_path):
    folder, done = whole
    study, runs = folder / "toy", folder / "out" / "runs"
    assert done.passed and list(done.table["run"]) == NAMES
    serial = fit(study, tmp_path / "fit", set={"rate": 0.03}, seed=2)
    assert open_run(runs / "toy_rate-0.03_seed-2").draws.equals(serial.draws)
    row = pd.read_csv(folder / "out" / "batch.csv").query("rate == 0.03 and seed == 2")
    assert row["median"].item() == pytest.approx(serial.outcomes["median"].item())
    assert "6 of 6 runs passed" in (folder / "out" / "batch.html").read_text(encoding="utf-8")

    here, there = (lhs(study, tmp_path / f"lhs{at}", scheduler=where) for at, where in enumerate([None, scheduler]))
    assert here.draws.equals(there.draws) and here.draws.equals(open_run(runs / "toy_lhs_seed-1").draws)
    for method in ("nuts", "smc", "importance"):
        here, there = (
            fit(study, tmp_path / f"{method}{at}", method=method, scheduler=where)
            for at, where in enumerate([None, scheduler])
        )
        assert here.draws.equals(there.draws)
    sizes = {"replicates": 6, "draws": 150, "tune": 100, "samples": 20_000}
    for at, where in enumerate([None, scheduler]):
        validate(study, tmp_path / f"validate{at}", scheduler=where, **sizes)
    for name in ("ranks.csv", "validation.csv"):
        assert (tmp_path / "validate0" / name).read_bytes() == (tmp_path / "validate1" / name).read_bytes()


def test_only_runs_whose_inputs_changed_or_that_were_damaged_are_repeated(scheduler, tmp_path):
    plan = plan_in(tmp_path, '[[runs]]\nstudy = "toy"\nmethod = "lhs"\nseeds = [1, 2]')
    assert [batch(plan, tmp_path / "out", scheduler=scheduler).kept for _ in range(2)] == [0, 2]
    (tmp_path / "out" / "runs" / "toy_lhs_seed-2" / "outcomes.csv").write_text("cut short")
    assert batch(plan, tmp_path / "out", scheduler=scheduler).kept == 1
    (tmp_path / "toy" / "model.py").write_text(MODEL.replace("1000 *", "100 *"))
    changed = batch(plan, tmp_path / "out", scheduler=scheduler)
    assert changed.kept == 0 and changed.table["median"].between(20, 40).all()


def test_series_and_helpers_travel_with_their_own_study_and_an_edit_repeats_only_it(scheduler, tmp_path):
    model = "from parts.assay import SCALE\nfrom prepcal.models import Series\n" + MODEL + "\n    size = Series()\n"
    for name, scale in (("one", 1), ("ten", 10)):
        toy_study(tmp_path / name, model=model.replace("1000 *", "SCALE * self.size(2020) *"))
        for file, text in {"parts/assay.py": f"SCALE = {scale}", "series/size.csv": "year,value\n2020,100"}.items():
            (tmp_path / name / file).parent.mkdir()
            (tmp_path / name / file).write_text(text)
    plan = plan_in(tmp_path, '[[runs]]\nstudy = ["one", "ten"]\nmethod = "lhs"')
    one, ten = batch(plan, tmp_path / "out", scheduler=scheduler).table["median"]
    assert 20 < one < 40 and ten == pytest.approx(10 * one, rel=0.01)
    (tmp_path / "ten" / "series" / "size.csv").write_text("year,value\n2020,200")
    again = batch(plan, tmp_path / "out", scheduler=scheduler)
    assert again.kept == 1 and list(again.table["median"]) == pytest.approx([one, 2 * ten], rel=0.01)


def test_changed_built_in_code_makes_a_finished_run_out_of_date(whole, tmp_path, monkeypatch):
    def finished():
        _, jobs = read_plan(whole[0] / "plan.toml")
        return [job.name for job in jobs if receipt_in(whole[0] / "out" / "runs" / job.name, job)]

    copies = [shutil.copytree(folder, tmp_path / folder.name) for folder in code_version._own_folders()]
    monkeypatch.setattr(code_version, "_own_folders", lambda: copies)
    assert finished() == NAMES
    with (tmp_path / "models" / "scaleup" / "risk.py").open("a") as file:
        file.write("CORRECTED = True\n")
    assert finished() == []


def test_one_failed_run_stops_no_other_and_the_exit_code_tells(prepcal, scheduler, tmp_path):
    model = MODEL.replace(
        "        yield", '        assert draws["rate"][0] != 0.02, "<b>no outcome</b>"\n        yield'
    )
    text = '[[runs]]\nstudy = "toy"\nmethod = "lhs"\nset.rate = [0.02, 0.03, 0.19]\nsamples = 10000'
    finished = prepcal("batch", plan_in(tmp_path, text, model), "--out", tmp_path / "out", "--scheduler", scheduler)
    assert finished.code == 3 and "no outcome" in finished.out
    assert list(pd.read_csv(tmp_path / "out" / "batch.csv")["status"]) == ["FAILED", "passed", "NOT TRUSTED"]
    assert (tmp_path / "out" / "runs" / "toy_rate-0.02_lhs_seed-1-unfinished" / "draws.csv").is_file()
    assert "<b>" not in (tmp_path / "out" / "batch.html").read_text(encoding="utf-8")


def test_workers_spell_a_remedy_as_their_parent_does(prepcal, scheduler, tmp_path):
    plan = plan_in(tmp_path, '[[runs]]\nstudy = "toy"\nmethod = "lhs"\nsamples = 20')
    (found, *_) = batch(plan, tmp_path / "python", scheduler=scheduler).notices
    assert (found.severity, found.subject) == ("failure", "toy_lhs_seed-1")
    assert prepcal("batch", plan, "--out", tmp_path / "terminal", "--scheduler", scheduler).code == 3
    python, terminal = (
        open_run(tmp_path / out / "runs" / "toy_lhs_seed-1").info["failures"][0] for out in ("python", "terminal")
    )
    assert "--likelihood window" in terminal and "likelihood='window'" in python


def test_a_cancelled_batch_keeps_its_finished_runs_and_resumes(scheduler, tmp_path):
    class AfterOneRun(Observer):
        def notify(self, event):
            if event.notice and event.notice.code == "progress.run_finished":
                self.cancel()

    plan = plan_in(tmp_path, '[[runs]]\nstudy = "toy"\nmethod = "lhs"\nseeds = [1, 2]')
    with pytest.raises(Cancelled):
        batch(plan, tmp_path / "out", scheduler=scheduler, progress=AfterOneRun())
    assert len(stamps(tmp_path / "out")) == 1 and not (tmp_path / "out" / "batch.csv").exists()
    assert batch(plan, tmp_path / "out", scheduler=scheduler).kept == 1


def test_the_whole_plan_is_checked_before_any_fit(prepcal, tmp_path):
    faulty = [
        'study = "toy"\nset.rate = [0.02, -1]',
        'study = "hilbrow"',
        'study = "toy"\nseed = 3',
        'study = "toy"\ndata = "missing.csv"',
        'study = "toy"\nselect.palce = "Kenya"',
        'study = "toy"\nsampler.draws = 1',
        'study = "toy"\nmethod = "lhs"',
    ]
    finished = prepcal("batch", plan_in(tmp_path, "\n[[runs]]\n".join([PLAN, *faulty])), "--out", tmp_path / "out")
    assert finished.code == 2 and not (tmp_path / "out").exists()
    for words in ("is -1", "'hillbrow'", "'seeds'", "missing.csv", "'place'", "draws is 1", "named toy_lhs_seed-1"):
        assert words in finished.err


def wait_for(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def started_batch(folder, *flags):
    command = [sys.executable, "-m", "prepcal.calibrate", "batch", plan_in(folder), "--out", folder / "out", *flags]
    process = subprocess.Popen(command, start_new_session=True, stderr=subprocess.DEVNULL)
    wait_for(lambda: process.poll() is not None or stamps(folder / "out"))
    return process


@pytest.mark.slow
def test_a_killed_worker_loses_no_finished_work(whole, scheduler, tmp_path):
    with Client(scheduler) as client:
        victim = next(iter(client.run(os.getpid).values()))
    process = started_batch(tmp_path, "--scheduler", scheduler)
    finished = stamps(tmp_path / "out")
    os.kill(victim, signal.SIGKILL)
    assert process.wait(300) == 0 and len(finished) < len(NAMES)
    assert finished.items() <= stamps(tmp_path / "out").items()
    assert_same_runs(tmp_path / "out", whole[0] / "out")


@pytest.mark.slow
def test_a_local_cluster_stays_on_loopback_and_a_killed_batch_resumes_to_the_whole(whole, scheduler, tmp_path):
    process = started_batch(tmp_path, "--workers", "1")
    family = [psutil.Process(process.pid), *psutil.Process(process.pid).children(recursive=True)]
    listening = {each.laddr.ip for member in family for each in member.net_connections() if each.status == "LISTEN"}
    os.killpg(process.pid, signal.SIGKILL)
    process.wait()
    assert listening == {"127.0.0.1"}
    resumed = batch(tmp_path / "plan.toml", tmp_path / "out", scheduler=scheduler)
    assert 0 < resumed.kept < len(NAMES)
    assert resumed.table.drop(columns="seconds").equals(whole[1].table.drop(columns="seconds"))
    assert_same_runs(tmp_path / "out", whole[0] / "out")


def test_an_address_with_no_scheduler_is_bad_input(prepcal, tmp_path, monkeypatch):
    monkeypatch.setattr(client, "SECONDS_TO_CONNECT", 1)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # Held, and never listened on.
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        finished = prepcal("batch", plan_in(tmp_path), "--out", tmp_path / "out", "--scheduler", address)
    assert finished.code == 2 and "no Dask scheduler answers" in finished.err
