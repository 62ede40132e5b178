"""The peer that the benchmarks time must have our posterior."""

from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

from prepcal.calibrate import load_study
from prepcal.calibrate.inference.nuts import Coordinates


@pytest.mark.slow
def test_the_density_in_jax_and_its_gradient_are_ours(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "benchmarks")
    jax = import_module("jax")
    study = load_study("national-zimbabwe")
    peer = import_module("_national_in_jax").Posterior(study)
    ours = Coordinates().density(study)

    def log_jacobian(point):
        """Each of our coordinates depends on one of the peer's."""
        return jax.numpy.log(jax.grad(lambda x: peer.priors.normals(x).sum())(point)).sum()

    def in_our_coordinates(point):
        density, gradient = jax.value_and_grad(lambda x: peer.log_density(x) - log_jacobian(x))(point)
        normals, slopes = jax.jvp(peer.priors.normals, [point], [np.ones(len(point))])
        return normals, peer.priors.values(point), density, gradient / slopes

    theirs = jax.jit(in_our_coordinates)
    for point in peer.priors.centre() + 0.6 * np.random.default_rng(1).standard_normal((10, ours.dimension)):
        normals, values, density, gradient = map(np.array, theirs(point))
        assert values == pytest.approx(study.priors.from_normals(normals), rel=1e-8)
        assert density == pytest.approx(ours(normals)[0], rel=1e-8)
        assert gradient == pytest.approx(ours(normals)[1], rel=1e-6, abs=1e-6)
