"""Each method stops in the midst of its work when its observer cancels."""

from dataclasses import replace

import numpy as np
import pytest
from toy import toy_study

from prepcal.calibrate import load_study
from prepcal.calibrate.inference import nutpie_chains
from prepcal.calibrate.inference.hypercube import sample_hypercube
from prepcal.calibrate.inference.job import Job
from prepcal.calibrate.inference.prior_draws import draw_prior
from prepcal.calibrate.inference.sampling import sample_posterior
from prepcal.calibrate.runtime.progress import Cancelled, Observer, Progress
from prepcal.calibrate.studies.settings import changed


class CancelsDuring(Observer):
    """Cancels once the phase with this heading is under way, and keeps how far it had come when it ended."""

    def __init__(self, heading):
        self.heading = heading
        self.has_begun = False
        self.ends = []

    def notify(self, event):
        if event.kind == "start" and event.notice and event.notice.code == self.heading:
            self.has_begun = True
        elif self.has_begun and event.kind == "advance":
            self.cancel()
        elif self.has_begun and event.kind == "end":
            self.ends.append(event.share)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return load_study(toy_study(tmp_path_factory.mktemp("cancelling")))


def cut_short(heading, work):
    observer = CancelsDuring(heading)
    with pytest.raises(Cancelled):
        work(Job(np.random.default_rng(1), Progress(observer)))
    (share,) = observer.ends
    return share is None or share < 0.5


@pytest.mark.parametrize(
    ("method", "heading"),
    [("smc", "sampling.searching"), ("smc", "sampling.tempering"), ("importance", "sampling.importance_sampling")],
)
def test_a_search_or_a_sampler_stops_within_its_phase(study, method, heading):
    assert cut_short(heading, lambda job: sample_posterior(study, draw_prior(study, job.rng), method, job))


def test_a_hypercube_stops_within_its_phase(study):
    windows = load_study(study, likelihood="window")
    prior = draw_prior(windows, np.random.default_rng(1))
    assert cut_short("sampling.filtering", lambda job: sample_hypercube(windows, prior, 10**9, 1, job))


def test_chains_are_aborted_and_not_left_running(study, monkeypatch):
    real = nutpie_chains._start
    samplers = []

    def start(*arguments):
        samplers.append(real(*arguments))
        return samplers[-1]

    monkeypatch.setattr(nutpie_chains, "_start", start)
    long = replace(study, settings=changed(study.settings, sampler=changed(study.settings.sampler, draws=10**6)))
    assert cut_short(
        "sampling.running_chains", lambda job: sample_posterior(long, draw_prior(long, job.rng), "nuts", job)
    )
    assert samplers and all(sampler.is_finished for sampler in samplers)
