"""Scouts find a tail that weighted samples never visited, and leave sound samples alone. All figures are synthetic."""

import numpy as np
import pytest
from hard_posteriors import Hard
from scipy import stats

from prepcal.calibrate import load_study
from prepcal.calibrate.inference import updating
from prepcal.calibrate.inference.mixture import Normal
from prepcal.calibrate.inference.optima import Findings, Optimum
from prepcal.calibrate.inference.sample import ChainDraws
from prepcal.calibrate.inference.tails import scout_tails
from prepcal.diagnostics.sampling.psis import pareto_k_limit, resample

# The first target says next to nothing. The second is flat up to x = 3, and then rises about as the prior falls.
FLAT = ("xp.exp(x + z)", 1, 100)
LEDGE = ("xp.exp(xp.sqrt(60 - 7.6 * xp.clip(x - 3, 0, 2.5)))", 1, 1)
FOUND = Findings([Optimum(np.zeros(2), 0, Normal.prior(2), 0, np.empty((0, 2)))])


@pytest.fixture(scope="module")
def studies(tmp_path_factory):
    """A study whose posterior is its standard normal prior, and the same with a second target."""
    folder = Hard([FLAT, LEDGE], "normal").write(tmp_path_factory.mktemp("tails"))
    first = folder / "first.csv"
    first.write_text("".join((folder / "targets.csv").read_text().splitlines(keepends=True)[:2]))
    return load_study(folder, targets=first), load_study(folder)


def scouted(study, normals, log_weight, rng):
    log_weights = log_weight(normals)
    chains = ChainDraws.of(study, study.priors.from_normals(normals[resample(np.exp(log_weights)[None], 4000, rng)]))
    return scout_tails(study, FOUND, chains, (normals, log_weights), lambda normals, *_: log_weight(normals), rng)


@pytest.mark.parametrize(("column", "sign"), [(0, 1), (1, -1)])
def test_a_tail_of_one_percent_that_no_sample_reached_is_named(studies, column, sign):
    def log_weight(normals):
        return np.where(sign * normals[:, column] > stats.norm.isf(0.01), 10.0, 0)

    rng = np.random.default_rng(1)
    normals = rng.standard_normal((4000, 2))
    (failure,) = scouted(studies[0], normals[log_weight(normals) == 0], log_weight, rng).failures
    assert failure.code == "gate.thin_tail" and failure.figures["quantity"] == "xz"[column]
    assert failure.figures["is_upper"] == (sign > 0) and "tail of " + "xz"[column] in str(failure)


def test_sound_samples_raise_no_alarm_though_their_weights_are_uneven(studies):
    """The proposal is shifted by half an sd, which leaves the far tail worth 1,050 of the 4,000 samples."""
    for seed in range(20):
        rng = np.random.default_rng(seed)
        normals = rng.standard_normal((4000, 2)) - [0.5, 0]
        assert not scouted(studies[0], normals, lambda normals: 0.5 * normals[:, 0], rng).failures


def test_the_scouts_leave_a_fits_random_numbers_as_they_were(studies):
    rng = np.random.default_rng(1)
    normals = np.random.default_rng(2).standard_normal((1, 1000, 2))
    chains = ChainDraws.of(studies[0], studies[0].priors.from_normals(normals))
    scout_tails(studies[0], FOUND, chains, (normals[0], np.zeros(1000)), lambda each, *_: np.zeros(len(each)), rng)
    assert rng.random() == np.random.default_rng(1).random()


def test_an_update_refits_if_new_data_favour_a_tail_beyond_the_stored_draws(studies):
    old, new = studies
    rng = np.random.default_rng(1)
    stored = ChainDraws.of(new, new.priors.from_normals(rng.standard_normal((4, 1000, 2))))
    log_weights = -0.5 * np.log(stored.predicted[..., 1]) ** 2
    reweighted = stored.take(resample(np.exp(log_weights - log_weights.max()), 1000, rng))
    with pytest.raises(updating.RefitNeeded) as raised:
        updating._check_tails(old, new, FOUND, stored, log_weights, reweighted, rng)
    assert raised.value.reason.figures["reason"].code == "gate.thin_tail"


@pytest.mark.parametrize(("draws", "limit"), [(100, 0.5), (1000, 2 / 3), (2200, 0.7), (10**6, 0.7)])
def test_fewer_draws_are_held_to_a_lower_pareto_k(draws, limit):
    assert pareto_k_limit(draws) == pytest.approx(limit)
