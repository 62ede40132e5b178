"""WALNUTS leaves a known density unchanged where it must split its steps, and owns up to what it cannot solve."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from prepcal.calibrate.inference import job, walnuts
from prepcal.calibrate.inference.job import Checkpoints
from prepcal.calibrate.inference.joint_chains import JointChains
from prepcal.calibrate.inference.walnuts import Leg, Metric
from prepcal.calibrate.runtime.cores import limited_to
from prepcal.calibrate.studies.settings import SamplerSettings

SPREAD = 2.0


def funnel(point):
    """Neal's: the first entry is the log of the others' variance."""
    top, rest = point[0], point[1:]
    squares = rest @ rest * np.exp(-top)
    log_density = -((top / SPREAD) ** 2 + squares + len(rest) * top) / 2
    return log_density, np.concatenate([[-top / SPREAD**2 + (squares - len(rest)) / 2], -rest * np.exp(-top)])


def funnel_draws(count, rng):
    normals = rng.standard_normal((count, 3))
    top = SPREAD * normals[:, :1]
    return np.hstack([top, normals[:, 1:] * np.exp(top / 2)])


class Normal:
    """Stands in for a `LogDensity`. It has no answer beyond `wall` along the first axis."""

    identity = b""

    def __init__(self, wall=np.inf):
        rng = np.random.default_rng(0)
        self.mean = rng.standard_normal(6)
        self.root = np.eye(6) + np.tril(rng.standard_normal((6, 6)), -1) / 2
        self.precision = np.linalg.inv(self.root @ self.root.T)
        self.wall = wall
        self.calls = 0

    def __call__(self, point):
        self.calls += 1
        gradient = self.precision @ (self.mean - point)
        log_density = gradient @ (point - self.mean) / 2
        return (log_density if point[0] - self.mean[0] < self.wall else np.nan), gradient


def chains_of(density, lengths, draws=200, checkpoints=None):
    settings = SamplerSettings(draws=draws, tune=60, chains=2, target_accept=0.8)
    starts = density.mean - np.ones((2, 1, 6))
    chains = JointChains(density, settings, Metric.standard(6), starts, 1, checkpoints or Checkpoints())
    chains.warm_up()
    for length in lengths:
        chains.lengthen(length, lambda *_: None)
    return chains.kept()


@pytest.mark.parametrize("count", [1500, pytest.param(40_000, marks=pytest.mark.slow)])
def test_exact_draws_of_a_funnel_are_still_exact_after_steps_too_long_for_its_neck(count):
    starts = funnel_draws(count, np.random.default_rng(1))
    leg = Leg(3, Metric(np.array([0.3, 0.0, 0.1]), np.diag([SPREAD, 1.5, 1.0])), step=0.7)
    pieces = [leg.run(funnel, start, seed) for seed, start in enumerate(starts)]
    ends = np.array([piece["point"][-1] for piece in pieces])
    assert np.mean([(piece["n_steps"] > 2 ** (piece["depth"] + 1)).any() for piece in pieces]) > 0.3  # They were split.
    assert np.corrcoef(starts[:, 0], ends[:, 0])[0, 1] < 0.8
    normals = np.column_stack([ends[:, 0] / SPREAD, ends[:, 1:] / np.exp(ends[:, :1] / 2)])
    assert stats.kstest(normals, "norm").pvalue.min() > 0.003
    assert stats.kstest((normals**2).sum(axis=1), "chi2", [3]).pvalue > 0.003
    drift = ends[:, 0] - starts[:, 0]
    assert abs(drift.mean()) < 3 * stats.sem(drift)


def banana(point):
    gap = (point[1] - point[0] ** 2) / 0.2
    return -(point[0] ** 2 + gap**2) / 2, np.array([-point[0] + 2 * point[0] * gap / 0.2, -gap / 0.2])


def cauchy(point):
    return -np.log1p((5 * point) ** 2).sum(), -50 * point / (1 + (5 * point) ** 2)


def walled(point):
    return (-point @ point / 2 if point[0] > 0 else np.nan), -point


# Each density, with the map from uniform shares to its draws, and the map back.
KNOWN = {
    banana: (
        lambda u: (z := stats.norm.ppf(u)) * [1, 0.2] + z[:, ::-1] ** 2 * [0, 1],
        lambda x: stats.norm.cdf((x - x[:, ::-1] ** 2 * [0, 1]) / [1, 0.2]),
    ),
    cauchy: (stats.cauchy(scale=0.2).ppf, stats.cauchy(scale=0.2).cdf),
    walled: (lambda u: stats.norm.ppf(u * [0.5, 1] + [0.5, 0]), lambda x: (stats.norm.cdf(x) - [0.5, 0]) / [0.5, 1]),
}


@pytest.mark.parametrize("count", [400, pytest.param(8000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("density", KNOWN)
def test_so_are_those_of_a_curved_ridge_of_heavy_tails_and_beside_a_wall(density, count):
    to_draws, to_shares = KNOWN[density]
    before = np.random.default_rng(1).uniform(size=(count, 2))
    leg = Leg(2, Metric.standard(2), step=0.8)
    after = to_shares(np.array([leg.run(density, x, seed)["point"][-1] for seed, x in enumerate(to_draws(before))]))
    assert np.abs(after - before).mean() > 0.1
    assert stats.kstest(after, "uniform").pvalue.min() > 0.002
    outwards = np.abs(after - 0.5) - np.abs(before - 0.5)
    assert (np.abs(outwards.mean(axis=0)) < 3.2 * stats.sem(outwards)).all()


@pytest.mark.slow
def test_one_chain_goes_down_a_funnels_neck_as_often_as_it_should():
    leg = Leg(40_000, Metric(np.zeros(3), np.diag([SPREAD, 1.0, 1.0])), step=0.5)
    tops = leg.run(funnel, np.zeros(3), 1)["point"][:, 0] / SPREAD
    shares = (tops < stats.norm.ppf(0.025)).reshape(20, -1).mean(axis=1)
    assert shares.mean() == pytest.approx(0.025, abs=3 * stats.sem(shares))
    assert stats.sem(shares) < 0.006


def test_a_step_that_is_taken_is_retraced_by_the_step_back():
    rng = np.random.default_rng(3)
    trajectory = walnuts._Trajectory(funnel, Metric.standard(3), rng)
    split = refused = 0
    for point in funnel_draws(600, rng):
        log_density, gradient = funnel(point)
        start = walnuts._State.of(
            walnuts._Place(point, log_density, gradient, point, gradient + point), rng.normal(size=3)
        )
        trajectory._energy = start.energy
        before = trajectory.gradients
        with np.errstate(all="ignore"):
            end = trajectory._step(start, 0.9)
            if end is None:
                refused += 1
                continue
            split += trajectory.gradients > before + 1
            back = trajectory._step(end, -0.9)
        np.testing.assert_allclose([back.place.point, back.momentum], [point, start.momentum], atol=1e-8)
    assert split > 30
    assert refused > 5


def test_a_neck_too_tight_for_any_split_still_diverges():
    leg = Leg(20, Metric.standard(3), step=0.5)
    assert leg.run(funnel, np.array([-14.0, 1e-3, 1e-3]), 1)["diverging"].any()


def test_the_metric_of_a_normal_is_found_exactly_from_any_points():
    density = Normal()
    points = 3 + np.random.default_rng(2).uniform(size=(20, 6))
    metric = Metric.standard(6).refitted(points, np.array([density(point)[1] for point in points]), weight=0)
    np.testing.assert_allclose(metric.centre, density.mean, atol=1e-8)
    np.testing.assert_allclose(metric.root @ metric.root.T, density.root @ density.root.T, atol=1e-8)


def test_chains_recover_a_normal_in_few_gradients():
    density = Normal()
    points, statistics, counts = chains_of(density, [600], draws=600)
    normals = Metric(density.mean, density.root).whiten(points.reshape(-1, 6))
    np.testing.assert_allclose(normals.mean(axis=0), 0, atol=0.12)
    np.testing.assert_allclose(np.cov(normals.T), np.eye(6), atol=0.2)
    assert not statistics["diverging"].any()
    assert statistics["n_steps"].mean() < 5
    assert counts["evaluations"] == pytest.approx(density.calls, abs=20)


def test_nothing_is_tuned_after_the_warm_up(monkeypatch):
    legs = []
    run = Leg.run
    monkeypatch.setattr(Leg, "run", lambda leg, *rest: legs.append((leg, piece := run(leg, *rest))) or piece)
    chains_of(Normal(), [30, 50], draws=30)
    *_, (last, _) = legs
    assert len({leg.step for leg, _ in legs[:-4]}) > 1
    for leg, piece in legs[-4:]:
        assert leg.metric is last.metric
        assert (piece["usual_step"] == last.step).all()


def test_a_wall_is_a_divergence_and_thinning_hides_none():
    density = Normal(wall=2.5)
    _, whole, counts = chains_of(density, [400], draws=400)
    _, thinned, thinned_counts = chains_of(density, [400], draws=100)
    assert counts["unsolved"] == whole["diverging"].sum() > 0
    assert thinned_counts == counts
    np.testing.assert_array_equal(thinned["diverging"], whole["diverging"].reshape(2, 100, 4).any(axis=-1))
    np.testing.assert_array_equal(thinned["logp"], whole["logp"][:, 3::4])


def test_neither_the_cores_nor_resuming_changes_the_draws(tmp_path: Path, monkeypatch):
    monkeypatch.setattr(job, "SECONDS_WORTH_KEEPING", 0)
    with limited_to(1):
        alone, *_ = chains_of(Normal(), [200, 300])
    with limited_to(2):
        chains_of(Normal(), [200], checkpoints=Checkpoints(tmp_path))
        density = Normal()
        resumed, *_ = chains_of(density, [200, 300], checkpoints=Checkpoints(tmp_path))
    np.testing.assert_array_equal(alone, resumed)
    assert density.calls < 2 * 100 * 8  # Only the last leg was run.
