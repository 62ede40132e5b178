"""`Draws.evaluate` of a `Gradient`, against closed forms."""

import numpy as np
import pytest

from prepcal.calibrate.compiling import many_draws
from prepcal.models.gradient import Gradient
from prepcal.models.ode import solve


def weighted_survivors(p, _route, start, weights):
    left = solve({"alive": start}, lambda t, y: {"alive": -p.rate * y.alive}, [1.0], start=0, step=0.05)
    return (weights * left["alive"][0]).sum()


@pytest.mark.parametrize("route", ["program", pytest.param("pytensor", marks=pytest.mark.slow)])
def test_each_draw_has_the_gradient_in_each_input(route, monkeypatch):
    if route == "pytensor":
        monkeypatch.setattr(many_draws, "lower", lambda *_: None)
    rates, start, weights = np.random.default_rng(0).uniform(size=(3, 40, 2))
    draws = many_draws.ParameterDraws(["rate"], rates[:, :1])
    found = draws.evaluate(Gradient(weighted_survivors, (route,)), start=start, weights=weights)
    np.testing.assert_allclose(found["start"], weights * np.exp(-rates[:, :1]), rtol=1e-6)
    np.testing.assert_allclose(found["weights"], start * np.exp(-rates[:, :1]), rtol=1e-6)
