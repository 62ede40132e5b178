import numpy as np
import pytest
from hard_posteriors import MOST_ERROR, Hard, sampled
from scipy.differentiate import jacobian

from prepcal.calibrate import load_study
from prepcal.calibrate.compiling.transport import Shear, TransportMap
from prepcal.calibrate.inference import nuts, smc
from prepcal.calibrate.inference.nuts import Coordinates

RIDGE = Hard([("xp.exp(z - 0.3 * x**2)", 1.2, 0.02)], "normal")


@pytest.fixture(scope="module")
def ridge(tmp_path_factory):
    return load_study(RIDGE.write(tmp_path_factory.mktemp("ridge")))


def random_map(rng, dimension, layers):
    watched, shears = np.sort(rng.permutation(dimension)[: max(2, dimension - 1)]), []
    for direction in np.linalg.qr(rng.normal(size=(dimension, layers)))[0].T:
        curves = rng.normal(size=(2 + len(watched), len(watched)))
        curves[2:] += curves[2:].T.copy()
        shears.append(Shear(direction, rng.uniform(0.1, 2), rng.normal(), 0.3 * rng.normal(size=dimension), curves))
    return TransportMap(rng.normal(size=dimension), watched, shears)


def differences(function, point):
    return jacobian(lambda x: np.apply_along_axis(function, 0, x), point, initial_step=0.01, maxiter=2).df


@pytest.mark.parametrize("seed", range(5))
def test_any_transport_map_is_one_to_one_with_a_constant_jacobian(seed):
    rng = np.random.default_rng(seed)
    transport, points = random_map(rng, 5, 1 + seed), 2 * rng.normal(size=(3, 5))
    np.testing.assert_allclose(transport.inverse(transport.forward(points)), points, atol=1e-9)
    for point in points:
        assert np.linalg.det(differences(transport.forward, point)) == pytest.approx(
            np.prod([b.spread for b in transport.layers])
        )


@pytest.mark.parametrize("seed", range(4))
def test_the_compiled_density_is_that_of_the_mapped_point_and_its_gradient_matches_differences(ridge, seed):
    rng, plain = np.random.default_rng(seed), Coordinates().density(ridge)
    transport, point = random_map(rng, 2, 1 + seed % 2), rng.normal(size=2)
    density, gradient = plain.through(transport)(point)
    assert density == pytest.approx(plain(transport.forward(point))[0], rel=1e-10)
    np.testing.assert_allclose(
        gradient, differences(lambda x: np.r_[plain(transport.forward(x))[0]], point)[0], rtol=1e-5
    )


def test_a_straightened_ridge_gives_the_same_posterior_in_far_fewer_gradients(ridge, monkeypatch):
    straight = sampled(ridge, "nuts")
    monkeypatch.setattr(nuts, "fit_transport_map", lambda *_: None)
    curved = sampled(ridge, "nuts")
    assert not straight.verdict.failures and RIDGE.worst_error(straight.chains.values) < MOST_ERROR
    cheap, dear = (each.chains.stats["n_steps"].sum() / each.verdict.ess_min for each in (straight, curved))
    assert cheap < dear / 4


def test_smc_on_a_straightened_ridge_has_its_posterior_and_the_evidence_of_importance_sampling(ridge, monkeypatch):
    real, learnt = smc.fit_transport_map, []
    monkeypatch.setattr(smc, "fit_transport_map", lambda *arguments: learnt.append(real(*arguments)) or learnt[-1])
    tempered, weighed = (sampled(ridge, method) for method in ("smc", "importance"))
    assert learnt[0].layers[-1].curves.any()
    assert not tempered.verdict.failures and RIDGE.worst_error(tempered.chains.values) < MOST_ERROR
    logs, errors = (
        [each.details[key] for each in (tempered, weighed)] for key in ("log_evidence", "log_evidence_error")
    )
    assert abs(logs[0] - logs[1]) < 3 * np.hypot(*errors) < 0.3
