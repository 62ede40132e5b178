"""Watching a verb from Python, and cancelling it."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from toy import toy_study

from prepcal import calibrate
from prepcal.calibrate.cli.spelling import Flags
from prepcal.calibrate.inference import job
from prepcal.calibrate.runtime.cores import as_finished, limited_to, stop_if_cancelled
from prepcal.calibrate.runtime.folders import update_folder
from prepcal.calibrate.runtime.progress import Cancelled, Observer, Progress, count_runs, counted_as_compiling
from prepcal.core.notices import fault
from prepcal.core.wording import remedies_spelt


class Watcher(Observer):
    """Keeps every event, and cancels at the first of which `when` holds."""

    def __init__(self, when=lambda _: False):
        self.events = []
        self.when = when

    def notify(self, event):
        self.events.append(event)
        if self.when(event):
            self.cancel()

    def of_kind(self, kind):
        return [event for event in self.events if event.kind == kind]


def at(kind, phase):
    return lambda event: (event.kind, event.phase) == (kind, phase)


def names_in(folder):
    return sorted(path.name for path in folder.iterdir())


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return toy_study(tmp_path_factory.mktemp("toy"))


@pytest.fixture(scope="module")
def watched(study, tmp_path_factory):
    watcher = Watcher()
    return calibrate.fit(study, tmp_path_factory.mktemp("runs") / "run", progress=watcher), watcher


def test_a_fit_tells_of_each_phase_and_how_far_it_has_come(watched):
    _, watcher = watched
    started = [event.phase for event in watcher.of_kind("start")]
    assert started[0] == "read" and {"prior", "search", "sample", "outcomes", "report"} <= set(started)
    assert sorted(event.phase for event in watcher.of_kind("end") if event.share == 1) == sorted(started)
    shares = [event.share for event in watcher.of_kind("advance") if event.phase == "sample" and event.share]
    assert shares and shares == sorted(shares) and shares[-1] <= 1
    assert max(event.runs for event in watcher.events if event.phase == "prior") >= 1000


@pytest.mark.parametrize("when", [at("start", "read"), at("advance", "prior"), at("end", "report")])
def test_a_cancelled_fit_leaves_no_folder_and_blames_nobody(study, tmp_path, when):
    with pytest.raises(Cancelled):
        calibrate.fit(study, tmp_path / "run", method="importance", progress=Watcher(when))
    assert names_in(tmp_path) == []


def test_another_thread_can_cancel_chains_that_are_running(study, tmp_path):
    is_sampling = threading.Event()
    watcher = Watcher(lambda event: at("advance", "sample")(event) and event.share and is_sampling.set())
    with ThreadPoolExecutor(1) as pool:
        fitting = pool.submit(calibrate.fit, study, tmp_path / "run", draws=1_000_000, progress=watcher)
        was_sampling = is_sampling.wait(300)
        watcher.cancel()
    assert was_sampling and isinstance(fitting.exception(), Cancelled)
    assert watcher.events[-1].kind == "end" and watcher.events[-1].share < 1
    assert not (tmp_path / "run").exists()


def test_a_cancelled_fit_resumes_from_its_finished_chains(study, watched, tmp_path, monkeypatch):
    monkeypatch.setattr(job, "SECONDS_WORTH_KEEPING", 0)
    with pytest.raises(Cancelled):
        calibrate.fit(study, tmp_path / "run", progress=Watcher(at("start", "outcomes")))
    assert names_in(tmp_path) == [".run.chains"]
    resumed = calibrate.fit(study, tmp_path / "run")
    assert resumed.draws["posterior"].equals(watched[0].draws["posterior"]) and names_in(tmp_path) == ["run"]


@pytest.mark.parametrize(
    ("call", "when"),
    [
        (lambda study, _, __, **given: calibrate.check(study, **given), at("start", "examine")),
        (lambda study, _, out, **given: calibrate.validate(study, out, replicates=2, **given), at("start", "sample")),
        (lambda _, run, out, **given: calibrate.next_survey(run, out, **given), at("advance", "sample")),
        (
            lambda _, __, out, **given: calibrate.backtest("template-difference", out, from_year=2015, **given),
            at("start", "prior"),
        ),
    ],
    ids=["check", "validate", "next_survey", "backtest"],
)
def test_the_other_verbs_can_be_cancelled_too(study, watched, tmp_path, call, when):
    watcher = Watcher(when)
    with pytest.raises(Cancelled):
        call(study, watched[0], tmp_path / "out", progress=watcher)
    assert watcher.events[-1].kind == "end" and when(watcher.events[-2]) and names_in(tmp_path) == []


def test_two_verbs_in_two_threads_keep_their_own_counts_and_cancels():
    together = threading.Barrier(2, timeout=60)

    def verb(watcher, runs):
        progress = Progress(watcher)
        with progress.phase("sample"):
            together.wait()
            if runs == 5:
                with counted_as_compiling():
                    pass
            try:
                count_runs(runs)
            finally:
                together.wait()
        return progress.compile_seconds

    first = Watcher(at("advance", "sample"))
    second = Watcher()
    with ThreadPoolExecutor(2) as pool:
        cancelled = pool.submit(verb, first, 5)
        finished = pool.submit(verb, second, 70)
    assert isinstance(cancelled.exception(), Cancelled) and finished.result() == 0
    assert (first.events[-1].runs, second.events[-1].runs) == (5, 70)


def test_worker_threads_inherit_the_verb_and_its_spelling():
    def work(_):
        count_runs(10)
        return str(fault("folders.exists", path="out"))

    watcher = Watcher()
    with remedies_spelt(Flags()), limited_to(2), Progress(watcher).phase("sample"):
        worded = {answer for _, answer in as_finished(work, range(6))}
    assert watcher.events[-1].runs == 60 and len(worded) == 1 and "--force" in worded.pop()


def test_work_that_nobody_waits_for_is_stopped():
    has_started = threading.Event()
    stopped = []

    def work(is_long):
        if not is_long:
            return has_started.wait(60)
        has_started.set()
        try:
            for _ in range(6000):
                stop_if_cancelled()
                threading.Event().wait(0.01)
        except Cancelled:
            stopped.append(True)

    with limited_to(2):
        answers = as_finished(work, [False, True])
        assert next(answers) == (False, True)
        answers.close()
    assert stopped == [True]


def test_silent_work_within_a_verb_is_cancelled_with_it():
    watcher = Watcher()
    with Progress(watcher), pytest.raises(Cancelled), Progress().phase("sample") as advance:
        watcher.cancel()
        advance(1, 2)
    assert watcher.events == []


def test_a_file_that_is_moved_aside_is_told_to_the_observer_or_else_to_the_log(tmp_path, caplog):
    watcher = Watcher()
    for name, progress in (("watched.csv", watcher), ("unwatched.csv", False)):
        (tmp_path / name).write_text("the user's")
        with Progress(progress):
            update_folder(tmp_path, {name: b"ours"})
    (event,) = watcher.events
    assert event.notice.code == "folders.files_moved" and event.notice.figures["names"] == ["kept/watched.csv"]
    assert "kept/unwatched.csv" in caplog.text and "kept/watched.csv" not in caplog.text
