"""`Draws.evaluate` gives a `Gradient` graph's derivatives, by either route."""

import numpy as np
import pytensor.tensor as pt
import pytest

from prepcal.calibrate.compiling.many_draws import ParameterDraws
from prepcal.models.gradient import Gradient


def by_a_program(p, x):
    return p.scale * pt.sin(x).sum()


def by_pytensor(p, x):
    return p.scale * pt.arctan(x).sum()


@pytest.mark.parametrize(
    ("graph", "slope"),
    [(by_a_program, np.cos), pytest.param(by_pytensor, lambda x: 1 / (1 + x**2), marks=pytest.mark.slow)],
)
def test_each_draw_gets_its_own_gradient(graph, slope):
    rng = np.random.default_rng(0)
    scale = rng.uniform(1, 2, (40, 1))
    x = rng.standard_normal((40, 2, 3))
    found = ParameterDraws(["scale"], scale).evaluate(Gradient(graph), x=x)
    np.testing.assert_allclose(found["x"], scale[..., None] * slope(x))
