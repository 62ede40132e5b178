"""The solver against closed forms, SciPy and finite differences."""

import os
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from ode_helpers import finite_differences, run
from pytensor.graph.replace import vectorize_graph
from scipy.integrate import solve_ivp

from prepcal.models.ode import Flow, ramp, solve
from prepcal.models.ode.op import Solve

TIMES = [2000.0, 2003.3, 2007.0, 2012.0]
# Transmission, recovery, seed, the date of a switch, and the two ends of a ramp.
LOW, HIGH = np.array([0.3, 0.05, 1, 2001, 2002, 2006]), np.array([1.2, 0.4, 50, 2011, 2005, 2014])
CENTRE = np.array([0.8, 0.2, 10, 2004.37, 2003.11, 2008.73])
X = pt.tensor("x", shape=(6,))


def epidemic(x=X, step=0.125):
    def flows(t, y):
        contact = x[0] * (1 - 0.5 * ramp(t, x[4], x[5])) * pt.switch(t < 2009.3, 1, 0.75)
        yield Flow("S", "I", contact * y.I / (y.S + y.I + y.R), name="infection")
        yield Flow("I", "R", x[1] + pt.switch(t >= x[3], 0.5, 0))

    solution = solve({"S": 1000 - x[2], "I": x[2], "R": 0}, flows, TIMES, start=2000, step=step)
    return pt.stack([solution[name] for name in ("S", "I", "R", "infection")], axis=1)


def by_scipy(x):
    def derivatives(t, y):
        contact = x[0] * (1 - 0.5 * np.interp(t, x[4:], [0, 1])) * (1 if t < 2009.3 else 0.75)
        infection, recovery = contact * y[0] * y[1] / y[:3].sum(), (x[1] + 0.5 * (t >= x[3])) * y[1]
        return [-infection, infection - recovery, recovery, infection]

    return solve_ivp(derivatives, (2000, 2012), [1000 - x[2], x[2], 0, 0], t_eval=TIMES, rtol=1e-11, atol=1e-11).y.T


@pytest.fixture(scope="module")
def compiled():
    table = epidemic()
    score = (table * np.random.default_rng(0).normal(size=(4, 4))).sum()
    return pytensor.function([X], [table, score, pt.grad(score, X)], mode="NUMBA")


def test_the_error_falls_with_the_fourth_power_of_the_step_across_a_switch():
    def error(step):
        def logistic(t, y):
            return {"y": pt.switch(t < 1.37, 1, 2) * y.y * (1 - y.y)}

        found = run([], solve({"y": 0.1}, logistic, [3], start=0, step=step)["y"])()
        return abs(found[0] - 1 / (1 + 9 * np.exp(-1.37 - 2 * 1.63)))

    assert np.log2(error(0.02) / error(0.01)) == pytest.approx(4, abs=0.15)


def test_solutions_agree_with_scipy_across_the_prior_and_conserve_people(compiled):
    for x in np.random.default_rng(1).uniform(LOW, HIGH, (12, 6)):
        table = compiled(x)[0]
        np.testing.assert_allclose(table, by_scipy(x), rtol=2e-5, atol=1e-8)
        np.testing.assert_allclose(table[:, :3].sum(axis=1), 1000, rtol=1e-13)
        np.testing.assert_allclose(table[:, 3], table[0, 0] - table[:, 0], atol=1e-10)


def test_gradients_match_finite_differences_for_rates_the_initial_state_and_dates(compiled):
    for x in np.random.default_rng(2).uniform(LOW, HIGH, (6, 6)):
        np.testing.assert_allclose(
            compiled(x)[2], finite_differences(lambda x: compiled(x)[1], x), rtol=2e-6, atol=1e-6
        )


@pytest.mark.parametrize("date", [2001.1, 2003.3, 2007.0, 2007.0 + 1e-10, 2007.0 - 1e-10])
def test_a_date_that_falls_on_a_step_keeps_its_gradient(compiled, date):
    at, before, after = (compiled(np.r_[CENTRE[:3], date + shift, CENTRE[4:]])[2][3] for shift in (0, -1e-6, 1e-6))
    # At an output time the two one-sided derivatives differ, and either is right.
    assert min(abs(at / before - 1), abs(at / after - 1)) < 1e-4


@pytest.mark.parametrize(("place", "value"), [(0, 1e4), (1, 100), (2, -1), (0, np.nan), (3, np.nan), (0, np.inf)])
def test_a_blow_up_or_a_negative_compartment_gives_nothing_but_nan(compiled, place, value):
    x = CENTRE.copy()
    x[place] = value
    table, _, gradient = compiled(x)
    assert np.isnan(table).all()
    assert np.isnan(gradient).all()


def test_a_solve_that_fails_is_repeated_with_shorter_steps_and_keeps_its_gradient(compiled):
    fast = np.array([30, 25, *CENTRE[2:]])  # Unstable at the step of 1/8, and stable at a third of it.
    table, _, gradient = compiled(fast)
    np.testing.assert_allclose(table, by_scipy(fast), rtol=1e-3, atol=1e-6)
    np.testing.assert_allclose(gradient, finite_differences(lambda x: compiled(x)[1], fast), rtol=1e-5, atol=1e-6)
    np.testing.assert_allclose(table, run([X], epidemic(step=0.125 / 3))(fast), rtol=1e-4, atol=1e-6)


def test_only_a_signed_compartment_may_go_negative():
    def spring(signed):
        solution = solve({"x": 1, "v": 0}, lambda t, y: {"x": y.v, "v": -y.x}, [3], start=0, step=0.01, signed=signed)
        return run([], solution["x"])()[0]

    assert spring(["x", "v"]) == pytest.approx(np.cos(3), abs=1e-8)
    assert np.isnan(spring(["v"]))


def test_the_gradient_solves_forward_once_and_only_it_keeps_the_stages(compiled):
    def solves(function):
        return [node.op.keep for node in function.maker.fgraph.apply_nodes if isinstance(node.op, Solve)]

    assert solves(compiled) == [True]
    assert solves(pytensor.function([X], epidemic(), mode="NUMBA")) == [False]


@pytest.mark.slow
def test_a_batch_of_draws_equals_the_draws_one_by_one(compiled):
    draws = np.random.default_rng(3).uniform(LOW, HIGH, (5, 6))
    batch = pt.tensor("batch", shape=(None, 6))
    tables = vectorize_graph(epidemic(), {X: batch})
    gradients = pt.grad((tables * np.random.default_rng(0).normal(size=(4, 4))).sum(), batch)
    found = pytensor.function([batch], [tables, gradients], mode="NUMBA")(draws)
    np.testing.assert_allclose(found[0], [compiled(x)[0] for x in draws], rtol=1e-12)
    np.testing.assert_allclose(found[1], [compiled(x)[2] for x in draws], rtol=1e-10)


def test_threads_give_what_one_thread_gives(compiled):
    def gradient(x):
        return compiled.vm.jit_fn(x)[2]

    draws = np.random.default_rng(4).uniform(LOW, HIGH, (400, 6))
    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_array_equal(list(pool.map(gradient, draws)), list(map(gradient, draws)))


def solver_of(graph):
    return next(node.op for node in pytensor.graph.traversal.toposort([graph]) if isinstance(node.op, Solve))


def test_the_op_is_identified_by_its_equations_alone_in_any_process():
    op = solver_of(epidemic())
    assert op == solver_of(epidemic(step=0.01)) == pickle.loads(pickle.dumps(op))
    assert op != solver_of(epidemic(2 * X))
    script = "from test_ode_solver import *; print(solver_of(epidemic()).digest)"
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "PYTHONHASHSEED": "7"}
    assert subprocess.check_output([sys.executable, "-c", script], env=environment, text=True).strip() == op.digest


def test_a_ramp_whose_fitted_dates_pass_each_other_has_no_value():
    end = pt.scalar()
    shares = ramp(np.array([1990.0, 2002.0, 2020.0]), 2000, end)
    np.testing.assert_allclose(shares.eval({end: 2004.0}, mode="FAST_COMPILE"), [0, 0.5, 1])
    assert np.isnan(shares.eval({end: 1996.0}, mode="FAST_COMPILE")).all()
