"""Jobs: one for a click, queued, cancelled whole, and taken up again."""

import subprocess
import sys

import psutil
import pytest
from app_users import Screen, lives, until

from prepcal import calibrate
from prepcal.calibrate.app import jobs
from prepcal.calibrate.app.job_process import ProgressFile
from prepcal.calibrate.app.pace import pace_of
from prepcal.calibrate.app.projects import Project, write_json
from prepcal.calibrate.runtime.progress import Event
from prepcal.core.notices import note

# A model that starts a program and waits, but only in a job.
SLOW = """
import os, subprocess, sys
if "PREPCAL_CORES" in os.environ and sys.argv[0].endswith("job_process.py"):
    subprocess.run([sys.executable, "-c", "import time; time.sleep(600)"])
"""


@pytest.fixture(autouse=True)
def one_core(monkeypatch):
    monkeypatch.setenv("PREPCAL_CORES", "1")


def fit(user, key, **fields):
    return Screen(user.client.post(f"/projects/{key}/fit", data=fields))


def test_a_second_click_starts_nothing_another_project_waits_and_cancel_ends_the_tree(user, shelf, study):
    own = calibrate.init("template-bernoulli", shelf.path / "own")
    (own / "model.py").write_text((own / "model.py").read_text() + SLOW)
    screen = fit(user, "own", ticket="one")
    first = jobs.job_of(Project(own))
    for ticket in ("one", "another tab's"):
        fit(user, "own", ticket=ticket)
    assert [job.spec for job in jobs.queue(shelf)] == [first.spec]
    assert fit(user, "own", draws="50").status == 409
    assert user.client.post("/projects/own/rename", data={"name": "other"}).status_code == 409

    assert "It starts after the work on: own." in fit(user, "kenya", draws="5").text
    tree = [first.process, *until(lambda: first.process.children(recursive=True))]
    assert [job.state for job in jobs.queue(shelf)] == ["running", "waiting"]

    assert "cancelled" in user.press(screen, "Cancel").text
    assert not any(map(lives, tree)) and not (own / "runs").exists()
    fit(user, "own", ticket="one")
    assert jobs.job_of(Project(own)).state == "cancelled"

    failed = user.open("/projects/kenya/job")
    assert "Draws" in failed.text and "Traceback" not in failed.text
    assert failed.links[-1] == "/projects/kenya/fit"


def test_an_interrupted_job_is_started_again_but_not_for_ever(shelf, study):
    project = Project(study)
    jobs.start(shelf, project, "fit", [jobs.Step("fit", "kenya", "kenya/runs/fit-1")], "/")
    processes = []
    while (job := jobs.job_of(project)).is_active:
        processes.append(job.process)
        jobs.resume_interrupted(shelf)
        assert jobs.job_of(project).process == processes[-1]
        jobs.end_tree(processes[-1])
        jobs.resume_interrupted(shelf)
    assert len(set(processes)) == jobs.MOST_STARTS and job.state == "failed"


def test_cancel_spares_a_process_that_has_since_been_given_the_jobs_id(shelf, study):
    with subprocess.Popen([sys.executable, "-S", "-c", "input()"], stdin=subprocess.PIPE) as other:
        spec = {"id": "0123456789abcdef", "project": str(study), "pid": other.pid, "asked": 0}
        write_json(jobs.folder_of(Project(study)) / "job.json", spec)
        jobs.cancel(jobs.job_of(Project(study)))
        assert lives(psutil.Process(other.pid))
        other.kill()


def test_the_bar_never_goes_back_and_the_time_left_follows_the_pace_of_sampling(study, monkeypatch):
    now = [0.0]
    monkeypatch.setattr("time.time", lambda: now[0])
    monkeypatch.setattr("time.monotonic", lambda: now[0])
    job = jobs.Job(Project(study), {"steps": [{"verb": "fit", "subject": "", "out": ""}]}, {})
    progress = ProgressFile(job.folder / "progress.json", 0)
    seen = []

    def phase(name, seconds, notice=None, reports=False):
        progress.notify(Event("start", name, notice=notice))
        for second in range(1, seconds + 1):
            now[0] += 1
            if reports and second % 10 == 0:
                progress.notify(Event("advance", name, second / seconds))
            seen.append(pace_of(job))
        progress.notify(Event("end", name))

    phase("search", 10)
    phase("sample", 20, note("sampling.straightening"))
    assert (seen[-1].phase, seen[-1].time_left) == ("Tuning the sampler", "30 seconds so far.")
    assert pace_of(job, usual_seconds=62).time_left == "About 35 seconds left."
    phase("sample", 100, reports=True)
    # Halfway through sampling, which will end at 130 s: that is taken for 65% of the whole.
    assert (seen[79].phase, seen[79].time_left) == ("Sampling", "About 2 minutes left.")
    phase("diagnose", 2)
    phase("search", 2)
    phase("sample", 40, reports=True)
    assert seen[-1].phase.startswith("Sampling further")
    phase("outcomes", 60)
    phase("report", 5)
    percents = [pace.percent for pace in seen]
    assert percents == sorted(percents) and percents[0] < 5 and 95 <= percents[-1] < 100
