import io
import json
import threading

import pytest
from rich.console import Console

from prepcal.calibrate.runtime import observers
from prepcal.calibrate.runtime.observers import JsonLines, Terminal
from prepcal.calibrate.runtime.progress import Progress, count_runs
from prepcal.core.notices import from_stored, note


class Screen(io.StringIO):
    def __init__(self):
        super().__init__()
        self.changed = threading.Condition()

    def write(self, text):
        with self.changed:
            self.changed.notify_all()
            return super().write(text)

    def shows(self, text, within=30):
        with self.changed:
            return self.changed.wait_for(lambda: text in self.getvalue(), within)


@pytest.fixture
def shown(monkeypatch):
    for pause in ("UNANNOUNCED", "TO_FIRST_LINE", "BETWEEN_LINES", "BETWEEN_FRAMES"):
        monkeypatch.setattr(observers, f"_SECONDS_{pause}", 0.002)

    def make(is_terminal=False):
        screen = Screen()
        console = Console(file=screen, force_terminal=is_terminal, color_system=None, width=100)
        return Progress(Terminal(console)), screen

    return make


def test_a_log_gets_a_line_only_when_the_figure_changes(shown):
    progress, screen = shown()
    with progress.phase("sample", "Sampling") as advance:
        advance(100, 1000)
        assert screen.shows("10%")
        advance(101, 1000)
        assert not screen.shows("10%\n  10%", within=0.1)
        advance(500, 1000)
        assert screen.shows("50%")
    assert screen.getvalue().splitlines() == ["Sampling...", "  10%", "  50%"]


@pytest.mark.parametrize("is_terminal", [False, True])
def test_a_slow_phase_with_no_message_and_no_total_shows_its_runs(shown, is_terminal):
    progress, screen = shown(is_terminal)
    with progress:
        count_runs(7)
    with progress.phase("diagnose"):
        count_runs(1200)
        assert screen.shows("Checking the draws") and screen.shows("1,200 runs of the model")


def test_a_short_phase_with_no_message_is_silent_and_leaves_no_thread(shown, monkeypatch):
    monkeypatch.setattr(observers, "_SECONDS_UNANNOUNCED", 600)
    (progress, screen), threads = shown(), set(threading.enumerate())
    with pytest.raises(KeyboardInterrupt), progress.phase("read"):
        raise KeyboardInterrupt
    assert not screen.getvalue() and set(threading.enumerate()) <= threads


def test_check_shows_its_phases_unless_it_is_told_to_be_quiet(prepcal):
    assert "drawing from the prior..." in prepcal("check", "scaleup-kenya").err
    assert not prepcal("check", "scaleup-kenya", "--quiet").err


def test_each_event_is_a_line_of_json_from_which_its_notice_can_be_read_back():
    stream = io.StringIO()
    heading = note("progress.fitting_replicates", replicates=7)
    with Progress(JsonLines(stream)).phase("sample", heading) as advance:
        advance(1, 4)
    start, *later = map(json.loads, stream.getvalue().splitlines())
    assert (start["kind"], start["phase"], start["text"]) == ("start", "sample", "Fitting 7 replicates")
    assert from_stored(start["notice"]) == heading
    assert [(each["kind"], each["share"]) for each in later] == [("advance", 0.25), ("end", 1)]
