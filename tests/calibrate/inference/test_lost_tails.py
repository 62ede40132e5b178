"""A retry of NUTS must not pass by missing the tail in which earlier chains diverged."""

import numpy as np
from scipy import signal, special

from prepcal.calibrate.inference.tails import lost_tails

NAMES = ["a", "b", "c", "d"]


def chains(rng, count=4, correlation=0.5):
    """Of standard normals, each correlated with the last."""
    noise = rng.normal(size=(count, 1000, len(NAMES))) * np.sqrt(1 - correlation**2)
    return signal.lfilter([1], [1, -correlation], noise, axis=1)


def cut_short(draws):
    """With the lowest 1% of `c` missing."""
    draws[..., 2] = special.ndtri(0.01 + 0.99 * special.ndtr(draws[..., 2]))
    return draws


def test_a_missing_hundredth_is_named():
    rng = np.random.default_rng(1)
    (lost,) = lost_tails(cut_short(chains(rng)), list(chains(rng, 8)), NAMES, lambda _: True)
    assert (lost.code, lost.figures["parameter"], lost.figures["is_upper"]) == ("gate.lost_tail", "c", False)


def test_visits_to_places_that_are_no_longer_plausible_do_not_count():
    rng = np.random.default_rng(1)
    assert not lost_tails(cut_short(chains(rng)), list(chains(rng, 8)), NAMES, lambda draw: draw[2] > -2.3)


def test_sound_chains_seldom_run_again():
    rng = np.random.default_rng(2)
    alarms = [bool(lost_tails(chains(rng), list(chains(rng)), NAMES, lambda _: True)) for _ in range(300)]
    assert np.mean(alarms) < 0.045  # The nominal 2%, and three standard errors of 300 replicates.
