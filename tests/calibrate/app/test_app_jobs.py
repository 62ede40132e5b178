"""Jobs: one for a click, queued, cancelled whole, and taken up again."""

import subprocess
import sys

import psutil
import pytest
from app_users import Screen, lives, until

from prepcal import calibrate
from prepcal.calibrate.app import jobs
from prepcal.calibrate.app.pace import pace_of
from prepcal.calibrate.app.projects import Project, write_json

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


def test_the_time_left_follows_the_pace_of_sampling(study, monkeypatch):
    monkeypatch.setattr("time.time", lambda: 1130.0)
    job = jobs.Job(Project(study), {"steps": [{"verb": "fit", "subject": "", "out": ""}]}, {})
    progress = {"step": 0, "began": 1000, "phase": "sample", "since": 1010, "at": 1130, "share": 0.5, "notices": []}
    write_json(job.folder / "progress.json", progress)
    pace = pace_of(job)
    # Two more minutes of sampling, and then the results and the report.
    assert (pace.phase, pace.percent, pace.time_left) == ("Sampling", 37, "About 6 minutes left.")

    # Before the sampler has reported, the earlier phases are taken for 15% of the whole.
    write_json(job.folder / "progress.json", progress | {"since": 1100, "share": None})
    assert (pace_of(job).percent, pace_of(job).time_left) == (19, "About 9 minutes left.")
    assert pace_of(job, usual_seconds=160).time_left == "About 35 seconds left."
