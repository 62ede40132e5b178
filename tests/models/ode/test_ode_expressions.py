"""What the solver makes of an expression, against what PyTensor makes of it."""

import numpy as np
import pytensor.tensor as pt
import pytest
from ode_helpers import finite_differences, raises_fault, run
from scipy.linalg import expm
from scipy.special import erf

from prepcal.core.errors import did_you_mean
from prepcal.models import ModelError
from prepcal.models.ode import Cumulative, Flow, ramp, solve

WEIGHTS = np.random.default_rng(0).normal(size=(19, 4))

# Rows of 19 are longer than the solver takes at once, so they are split.
EXPRESSIONS = {
    "arithmetic": lambda m: (m[0] - m[1]) / m[2] * 3 + -m[1] + pt.reciprocal(m[0]) + pt.sqr(m[2]),
    "powers": lambda m: m[0] ** m[1] + m[2] ** 2 + pt.sqrt(m[0]) + 2 ** m[1] + m[0, 0] ** 3,
    "logarithms": lambda m: (
        pt.exp(m[0]) + pt.log(m[1]) + pt.log1p(m[2]) * pt.expm1(m[0]) + pt.log10(m[1]) + pt.log2(m[2])
    ),
    "waves": lambda m: pt.sin(m[0]) * pt.cos(m[1]) + pt.tanh(m[2]) + pt.sigmoid(m[0] - 1) + pt.softplus(m[1] - 1),
    "choices": lambda m: pt.switch((m[0] > 1) & ~(m[1] <= 1) | (m[2] < 0.7), m[0], m[1]) * pt.neq(m[0], m[1]),
    "bounds": lambda m: pt.clip(m[0], 0.8, m[1] + 0.5) + pt.maximum(m[0], m[1]) * pt.minimum(m[2], 1) + abs(m[0] - 1),
    "reductions": lambda m: m.sum(0) + m.sum(1)[0] + m.mean() + m.prod(0) + m.max(1)[1] + m.min() + m[:, :3].sum(),
    "running totals": lambda m: m.cumsum(axis=1)[:, ::6] + m.cumprod(axis=0)[:, :4],
    "indexing": lambda m: m[[0, 0, 2], [5, 5, 18]] * m[::-1, 3] + m[:, np.array([1, 1, 17, 2])].sum(1),
    "updates": lambda m: m[0][[1, 1, 17]].inc(m[1, :3])[2:4].set(m[2, 0])[5:].inc(m[2, 5:]) ** 2,
    "joins": lambda m: pt.concatenate(
        [m[0, :2], pt.stack([m[1, 1], 2.0]), pt.tile(m[2, :2], 2), pt.zeros_like(m[0, :2])]
    ),
    "reshapes": lambda m: m.T.reshape((3, 19)) * pt.roll(m, 2, axis=1) + pt.repeat(m[:1], 3, axis=0),
    "products": lambda m: (m @ WEIGHTS).T @ m[:, 0] + m[0] @ m[1] + pt.outer(m[0, :4], m[1, :2]).sum(1),
    "composites": lambda m: pt.special.softmax(m[0, :3]) + pt.einsum("ij,j->i", m, m[0]) + pt.diag(m[0, :3]) @ m[:, 1],
}


@pytest.fixture(scope="module")
def evaluated():
    """Each expression and a gradient: as the derivative of a total over one unit of time, and directly."""
    matrix = pt.tensor("matrix", shape=(3, 19))

    def observe(t, y, flow):
        return {name: Cumulative(expression(y.matrix)) for name, expression in EXPRESSIONS.items()}

    solved = solve({"matrix": matrix}, lambda t, y: [], [1], start=0, step=1, observe=observe)
    value, found = np.random.default_rng(1).uniform(0.5, 1.5, (3, 19)), {}
    for name, expression in EXPRESSIONS.items():
        pair = [solved[name][0], expression(matrix)]
        found[name] = run([matrix], [*pair, *(pt.grad(pt.sin(side).sum(), matrix) for side in pair)])(value)
    return found


@pytest.mark.parametrize("name", EXPRESSIONS)
def test_an_expression_and_its_gradient_equal_pytensors(evaluated, name):
    ours, theirs, our_gradient, their_gradient = evaluated[name]
    np.testing.assert_allclose(ours, theirs, rtol=1e-11, atol=1e-12)
    np.testing.assert_allclose(our_gradient, their_gradient, rtol=1e-9, atol=1e-11)


def test_flows_between_parts_of_arrays_match_the_matrix_exponential():
    rates = pt.tensor("rates", shape=(3,))

    def flows(t, y):
        yield Flow(y.ill[:-1], y.ill[1:], rates)
        yield Flow(y.ill[:, 0], y.ill[:, 2], 0.3)
        yield Flow("ill", "dead", [[0.1], [0.4]], name="death")
        yield Flow("dead", y.ill[0], rates / 10)
        yield Flow(None, y.ill[0, 1], 2)

    solution = solve({"ill": np.arange(6).reshape(2, 3), "dead": 0}, flows, [2], start=0, step=0.01)
    value = np.array([0.5, 1.0, 1.5])
    ill, dead, deaths = run([rates], [solution["ill"], solution["dead"], solution["death"]])(value)

    moves = [(j, j + 3, value[j]) for j in range(3)] + [(0, 2, 0.3), (3, 5, 0.3)]
    moves += [(i, 6, 0.1 if i < 3 else 0.4) for i in range(6)] + [(6, j, value[j] / 10) for j in range(3)]
    generator = np.zeros((8, 8))
    for source, target, rate in moves:
        generator[[source, target], source] += [-rate, rate]
    generator[1, 7] = 2
    np.testing.assert_allclose(np.r_[ill.ravel(), dead], (expm(2 * generator) @ [*range(6), 0, 1])[:7], rtol=1e-8)
    assert deaths.shape == (1, 2, 3)


def test_dates_are_found_in_vectors_and_in_nested_ramps():
    x = pt.tensor("x", shape=(4,))

    def derivatives(t, y):
        capped = pt.minimum(x[2] * pt.maximum(t - x[0], 0), 1)
        return {"steps": 1.0 * (t > x[:2]), "capped": capped, "both": capped * ramp(t, 0.3, x[3])}

    solution = solve({"steps": [0, 0], "capped": 0, "both": 0}, derivatives, [4], start=0, step=4)
    totals = pt.concatenate([solution["steps"][0], solution["capped"], solution["both"]])
    evaluate, value = run([x], [totals, pt.grad(totals.sum(), x)]), np.array([1.0, 2.5, 2.0, 0.9])
    found, gradient = evaluate(value)
    np.testing.assert_allclose(found, [3, 1.5, 2.75, 2.75], rtol=1e-10)
    np.testing.assert_allclose(gradient, finite_differences(lambda x: evaluate(x)[0].sum(), value), atol=1e-7)


def test_any_function_of_the_parameters_alone_is_left_to_pytensor():
    x = pt.dscalar("x")
    left = solve({"y": 1}, lambda t, y: [Flow("y", None, 2 * pt.erf(x))], [1], start=0, step=0.01)["y"][0]
    value, gradient = run([x], [left, pt.grad(left, x)])(0.4)
    assert value == pytest.approx(np.exp(-2 * erf(0.4)))
    assert gradient == pytest.approx(-4 / np.sqrt(np.pi) * np.exp(-0.16) * value)


@pytest.mark.parametrize(
    ("flows", "code", "figures"),
    [
        (
            lambda t, y: [Flow("well", "il", 1)],
            "unknown_name",
            {"name": "il", "suggestion": did_you_mean("ill", ["ill"])},
        ),
        (lambda t, y: [Flow("well", "ill", y.sick)], "unknown_name", {"kind": "compartment", "name": "sick"}),
        (
            lambda t, y: [Flow("well", "ill", [1, 2, 3], "infection")],
            "does_not_broadcast",
            {"shape": [3], "expected": [2]},
        ),
        (lambda t, y: [Flow("well", "ill", np.ones((2, 2)))], "does_not_broadcast", {"shape": [2, 2]}),
        (lambda t, y: [Flow("well", "aged", 1)], "ends_differ", {"source": [2], "target": [3]}),
        (lambda t, y: [Flow(2 * y.well, "ill", 1)], "end_not_a_compartment", {}),
        (lambda t, y: [Flow(None, None, 1)], "no_ends", {}),
        (lambda t, y: [("well", "ill", 1)], "not_a_flow", {"kind": "tuple"}),
        (
            lambda t, y: [Flow("well", None, 1, "death"), Flow("aged", None, 1, "death")],
            "namesakes_differ",
            {"name": "death"},
        ),
        (lambda t, y: [Flow("well", "ill", 1, "ill")], "compartment_and_flow", {"name": "ill"}),
        (lambda t, y: [Flow("well", "ill", y.ill * y.aged)], "cannot_build", {"part": "flows"}),
        (lambda t, y: [Flow("well", "ill", y.aged[[0, 7]])], "shapes_differ", {}),
        (lambda t, y: [Flow("well", "ill", 1 if t > 3 else 2)], "cannot_build", {"part": "flows"}),
        (lambda t, y: [Flow("well", "ill", pt.floor(t))], "unsupported_operation", {"operation": "Floor"}),
        (lambda t, y: [Flow("well", "ill", pt.dvector("rates"))], "unknown_shape", {"variable": "rates"}),
        (lambda t, y: {"well": 0, "ill": 0}, "no_derivative", {"name": "aged"}),
    ],
)
def test_a_faulty_declaration_is_explained_before_anything_is_compiled(flows, code, figures):
    with raises_fault(code, **figures):
        solve({"well": [9, 9], "ill": [1, 1], "aged": [0, 0, 0]}, flows, [1], start=0, step=0.1)


@pytest.mark.parametrize(
    ("times", "step", "code"),
    [
        ([-1, 2], 1, "time_before_start"),
        ([2, 1], 1, "times_not_rising"),
        ([1], 0, "step_not_positive"),
        ([1], 1e-7, "too_many_steps"),
    ],
)
def test_impossible_times_are_explained(times, step, code):
    with raises_fault(code):
        solve({"y": 1}, lambda t, y: [], times, start=0, step=step)


@pytest.mark.parametrize(
    ("flow", "message"),
    [
        (Flow("well", "wel", 1), r"no compartment named 'wel'\. The model has: well\. Did you mean 'well'\?$"),
        (Flow("well", None, [1, 2, 3], "death"), r"^the rate of the flow 'death' has the shape \(3,\).* to \(2,\)\.$"),
        (Flow("well", None, np.ones((2, 2))), r"^the rate of flow 1 has the shape \(2, 2\)"),
    ],
)
def test_a_fault_names_its_flow_and_writes_shapes_as_python_does(flow, message):
    with pytest.raises(ModelError, match=message):
        solve({"well": [9, 9]}, lambda t, y: [flow], [1], start=0, step=0.1)
