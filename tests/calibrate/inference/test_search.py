"""An optimum is left only if it truly holds next to nothing, or is of the solver's making."""

from pathlib import Path

import numpy as np
import pytest
from hard_posteriors import Hard, sampled

from prepcal.calibrate import load_study
from prepcal.calibrate.inference.optimiser import optimise
from prepcal.calibrate.inference.posterior import LogPosterior
from prepcal.calibrate.inference.prior_draws import draw_prior
from prepcal.calibrate.inference.search import _past_false_optima, drop_faint_optima, search, search_from_draws


@pytest.mark.parametrize("tilt", [0.53, 0.56, 0.66, 0.8])
def test_a_deserted_mode_is_left_only_if_quadrature_gives_it_under_half_a_percent(tmp_path, tilt):
    lopsided = Hard([("x**2", 1, 0.05), ("xp.exp(x)", np.e, tilt)])
    grid, (up_to_x, _) = lopsided.marginals()
    study, rng = load_study(lopsided.write(tmp_path)), np.random.default_rng(1)
    found = search(study, draw_prior(study, rng), rng)
    normals = sampled(study, "importance").normals.reshape(-1, 2)
    chains = normals[normals[:, 0] > 0][:2000].reshape(4, -1, 2)
    found = search_from_draws(study, found, chains)
    assert len(found.candidates) == 2
    kept = drop_faint_optima(study, found, chains, rng).candidates
    assert len(kept) == (1 if np.interp(0, grid, up_to_x) < 0.005 else 2) and kept[0].point[0] > 0
    assert len(drop_faint_optima(study, found, chains[:1], rng).candidates) == 2  # No chain began on it.


def test_an_optimum_that_only_the_solvers_step_makes_is_no_candidate():
    """At a step of 0.1, a rate of 27.35 decays as slowly as the true one of 0.76."""
    study = load_study(Path(__file__).parents[2] / "ports" / "pk-michaelis")
    posterior = LogPosterior(study)
    paths = optimise(posterior, study.priors.to_normals(np.array([[27.35, 1, 1, 0.13], [0.76, 1, 1, 0.13]])))
    assert study.priors.from_normals(paths.ends)[:, 0] == pytest.approx([27.35, 0.76], abs=0.1)
    mended = _past_false_optima(posterior, paths)
    assert study.priors.from_normals(mended.ends)[:, 0] == pytest.approx([0.76, 0.76], abs=0.1)
    np.testing.assert_array_equal(mended.points[:, 1], paths.points[:, 1])


@pytest.mark.parametrize("seed", [2, 4])
def test_the_optimum_is_found_though_vague_priors_saturate_the_model_at_every_draw(seed):
    study, rng = load_study(Path(__file__).parents[2] / "ports" / "blockers"), np.random.default_rng(seed)
    best = search(study, draw_prior(study, rng), rng).candidates[0]
    values = dict(zip(study.priors.names, study.priors.from_normals(best.point[None])[0], strict=True))
    log_odds = values["mu[trial_4]"] + values["delta[trial_4]"]
    assert 1 / (1 + np.exp(-log_odds)) == pytest.approx(102 / 1533, abs=0.005)  # Its treated arm's deaths.
