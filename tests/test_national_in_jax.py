"""The peer that the benchmarks time must have our posterior."""

from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from prepcal.calibrate import load_study
from prepcal.calibrate.inference.nuts import Coordinates


@pytest.mark.slow
def test_the_density_in_jax_and_its_gradient_are_ours(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "benchmarks")
    jax = import_module("jax")
    study = load_study("national-zimbabwe")
    peer = import_module("_national_in_jax").Posterior(study)
    ours = Coordinates().density(study)
    log_likelihood = jax.jit(jax.value_and_grad(lambda x: peer.log_density(x) - peer.priors.log_density(x)))
    prior = jax.jit(lambda x: (peer.priors.values(x), peer.priors.log_density(x)))

    for point in peer.priors.centre() + 0.6 * np.random.default_rng(1).standard_normal((10, ours.dimension)):
        normals, slopes = peer.priors.normals(point)
        density, gradient = ours(normals)
        values, log_prior = map(np.array, prior(point))
        likelihood, its_gradient = map(np.array, log_likelihood(point))
        assert values == pytest.approx(study.priors.from_normals(normals), rel=1e-8)
        assert log_prior == pytest.approx((stats.norm.logpdf(normals) + np.log(slopes)).sum(), rel=1e-8)
        assert log_prior + likelihood == pytest.approx(density + np.log(slopes).sum(), rel=1e-8)
        assert its_gradient == pytest.approx((gradient + normals) * slopes, rel=1e-6, abs=1e-6)
