"""An optimum that the chains desert is left only if it truly holds next to nothing."""

import numpy as np
import pytest
from hard_posteriors import Hard, sampled

from prepcal.calibrate import load_study
from prepcal.calibrate.inference.prior_draws import draw_prior
from prepcal.calibrate.inference.search import drop_faint_optima, search, search_from_draws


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
