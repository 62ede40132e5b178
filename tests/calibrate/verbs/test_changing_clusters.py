"""Workers that join late, and a scheduler that goes away. Each cluster is our own, on loopback."""

import threading
import time

import pytest
from distributed import LocalCluster
from toy import toy_study

from prepcal import calibrate

pytestmark = pytest.mark.slow

SIMULATOR = """
import sys
from prepcal.models import POSITIVE, PROPORTION, Measure, Simulator

class Slow(Simulator):
    parameters = {"share": PROPORTION, "rate": POSITIVE}
    measures = {"prevalence": Measure("proportion", ["all"]), "incidence": Measure("rate", ["all"])}
    command = [sys.executable, "-S", "script.py"]
    time_limit = 8
"""
SCRIPT = """
import csv, sys, time
draws, queries = (list(csv.DictReader(open(name))) for name in sys.argv[1:3])
time.sleep(0.01 * len(draws))
with open(sys.argv[3], "w") as out:
    print(*(query["measure"] for query in queries), sep=",", file=out)
    for draw in draws:
        print(*(draw["share" if each["measure"] == "prevalence" else "rate"] for each in queries), sep=",", file=out)
"""


def local_cluster(workers):
    addresses = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    return LocalCluster(n_workers=workers, threads_per_worker=1, processes=False, protocol="tcp://", **addresses)


def once_work_is_sent(cluster, action):
    def wait():
        while not cluster.scheduler.tasks:
            time.sleep(0.01)
        action()

    thread = threading.Thread(target=wait, daemon=True)
    thread.start()
    return thread


def simulator_study(folder):
    (toy_study(folder, model=SIMULATOR) / "script.py").write_text(SCRIPT)
    return folder


def test_workers_that_join_late_share_a_simulators_runs(tmp_path):
    busy = []
    finished = threading.Event()

    def join():
        cluster.scale(3)
        while not finished.wait(0.05):
            busy.append(sum(bool(worker.state.executing_count) for worker in list(cluster.workers.values())))

    with local_cluster(0) as cluster:
        watcher = once_work_is_sent(cluster, join)
        calibrate.lhs(simulator_study(tmp_path), tmp_path / "run", samples=1500, scheduler=cluster.scheduler_address)
        finished.set()
        watcher.join()
    assert max(busy) == 3


@pytest.mark.parametrize("case", ["fit", "lhs", "validate", "batch", "simulator"])
def test_a_lost_scheduler_is_named(prepcal, tmp_path, case):
    given = simulator_study(tmp_path / "study") if case == "simulator" else toy_study(tmp_path / "study")
    if case == "batch":
        (given := tmp_path / "plan.toml").write_text('[[runs]]\nstudy = "study"')
    cluster = local_cluster(0)
    address = cluster.scheduler_address
    closing = once_work_is_sent(cluster, cluster.close)
    finished = prepcal(case.replace("simulator", "lhs"), given, "--out", tmp_path / "out", "--scheduler", address)
    closing.join()
    assert finished.code == 1 and f"scheduler at '{address}' was lost" in finished.err
