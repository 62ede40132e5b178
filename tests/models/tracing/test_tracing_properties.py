"""Values and gradients of random expressions, by each route onto the tape, against plain PyTensor."""

from collections import OrderedDict
from functools import cache

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.compile.mode import Mode
from pytensor.graph.traversal import toposort
from random_expressions import OPERATIONS, SHAPE, assert_same, expression, interpreted, uncompiled, with_gradient

from prepcal.calibrate.compiling import program
from prepcal.models.ode import solve
from prepcal.models.tracing import adjoint, fuse, fusion
from prepcal.models.tracing.fusion import fuse_regions

X = pt.tensor("x", shape=SHAPE, dtype="float64")
POINTS = np.random.default_rng(0).normal(size=(3, *SHAPE))
# Several expressions share a compilation.
GROUPS = [range(first, first + 6) for first in range(0, len(OPERATIONS), 6)]
MORE = [range(first, first + 6) for first in range(100, 124, 6)]


def summed(seeds, x):
    return sum(expression(seed, x, length=2 if seed < 100 else 5) for seed in seeds)


def as_a_rate(function, x):
    """z stands still, so the total after one unit of time is the rate."""
    initial = {"z": x, "total": np.zeros(SHAPE)}
    solution = solve(initial, lambda t, y: {"z": 0, "total": function(y.z)}, [1], start=0, step=1, signed=list(initial))
    return solution["total"][0]


def by_regions(function, x):
    fused = fuse_regions(function(x), x)
    assert any(isinstance(node.op, fusion.Fused) for node in toposort([fused]))
    return fused


ROUTES = {"fuse": fuse, "regions": by_regions, "solver": as_a_rate}


def answers(value):
    function = uncompiled([X], with_gradient(pt.specify_shape(value, SHAPE), X))
    return [part for point in POINTS for part in function(point)]


@cache
def plain(seeds):
    return answers(summed(seeds, X))


def as_a_step(function, x):
    steps = pytensor.scan(lambda z: pt.specify_shape(function(z), SHAPE), [pt.stack([x, x])], return_updates=False)
    return pt.specify_shape(steps[1], SHAPE)


PROGRAMS = {"program": lambda function, x: function(x), "scan": as_a_step, "fused in a program": fuse}


def check(route, seeds):
    if route in ROUTES:
        found = answers(ROUTES[route](lambda x: summed(seeds, x), X))
    else:
        run = interpreted(lambda x: PROGRAMS[route](lambda z: summed(seeds, z), x), SHAPE)
        found = [part for point in POINTS for part in run(point)]
    assert_same(found, plain(seeds))


def case(route, seeds):
    is_quick = seeds in (GROUPS if route in ("fuse", "solver", "program") else GROUPS[:1])
    return pytest.param(route, seeds, marks=() if is_quick else pytest.mark.slow)


@pytest.mark.parametrize(
    ("route", "seeds"), [case(route, seeds) for route in ROUTES | PROGRAMS for seeds in GROUPS + MORE], ids=str
)
def test_random_expressions_have_pytensors_values_and_gradients(route, seeds):
    check(route, seeds)


@pytest.mark.parametrize("route", ["fuse", "program"])
def test_a_fault_put_into_the_adjoint_is_caught(monkeypatch, route):
    sound = adjoint._chain_rule

    def faulty(tape, result, bar):
        node = tape.nodes[result]
        for arg, term in sound(tape, result, bar):
            yield arg, tape.apply("mul", term, tape.constant([1.000001] * node.width)) if node.op == "pow" else term

    monkeypatch.setattr(adjoint, "_chain_rule", faulty)
    monkeypatch.setattr(fusion, "TRACER_VERSION", "faulty")
    monkeypatch.setattr(program, "_recent", OrderedDict())
    with pytensor.config.change_flags(numba__cache=False), pytest.raises(AssertionError, match="Not equal to tol"):
        check(route, GROUPS[0])


def test_fusing_regions_changes_neither_a_value_nor_its_gradient():
    x = pt.tensor(shape=(6,), dtype="float64")
    is_large, table = x > 0.1, pt.exp(x).reshape((2, 3))
    unfusable = pt.gammaln(table[0] + table[1] ** 2)
    mixed = pt.where(is_large[:3], unfusable, pt.erfc(x[3:])) * table.sum(axis=0)
    score = pt.arctan(mixed).sum() * pt.log1p(x[np.array([0, 0, 5])] ** 2).sum() + (is_large * x).sum()
    fused = fuse_regions(score, x)
    assert len(list(toposort([fused]))) < len(list(toposort([score]))) / 2
    outputs = [score, pt.grad(score, x), fused, pt.grad(fused, x)]
    function = pytensor.function([x], outputs, mode=Mode("py", "None"))
    for point in np.random.default_rng(0).normal(size=(20, 6)):
        value, slopes, fused_value, fused_slopes = function(point)
        np.testing.assert_allclose([fused_value, *fused_slopes], [value, *slopes], rtol=1e-10)
