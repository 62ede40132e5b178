import shutil
import warnings

import pytest
from app_users import PORT, TOKEN, User

from prepcal import calibrate
from prepcal.calibrate.app import jobs
from prepcal.calibrate.app.projects import Shelf
from prepcal.calibrate.app.server import application
from prepcal.calibrate.app.visit import Site
from prepcal.calibrate.app.workers import Worker

with warnings.catch_warnings():
    # The newest Starlette would rather have httpx2, but the oldest that we allow knows only httpx.
    warnings.filterwarnings("ignore", "Using `httpx` with")
    from starlette.testclient import TestClient


@pytest.fixture(scope="session")
def worker(tmp_path_factory):
    """One for all the tests, since it takes seconds to start."""
    kept = Worker(tmp_path_factory.mktemp("worker"))
    yield kept
    kept.close()


@pytest.fixture
def shelf(tmp_path):
    made = Shelf(tmp_path / "my projects")
    made.own.mkdir(parents=True)
    yield made
    for job in jobs.queue(made):
        jobs.cancel(job)


@pytest.fixture
def stranger(shelf, worker):
    """A client that has not shown the token."""
    return TestClient(application(Site(shelf, worker, worker), TOKEN, PORT), f"http://127.0.0.1:{PORT}")


@pytest.fixture
def user(stranger):
    stranger.get(f"/?token={TOKEN}")
    return User(stranger)


@pytest.fixture
def study(shelf):
    return calibrate.init("scaleup-kenya", shelf.path / "kenya")


@pytest.fixture
def fitted(study, kenya_run):
    """The study with a run in it, as the terminal would leave one."""
    shutil.copytree(kenya_run.path, study / "runs" / "first", ignore=shutil.ignore_patterns("exports"))
    return study
