import numpy as np
from threadpoolctl import threadpool_info
from toy import toy_study

from prepcal.calibrate import lhs
from prepcal.calibrate.compiling import many_draws
from prepcal.calibrate.compiling.many_draws import BatchFunction, ParameterDraws
from prepcal.calibrate.runtime.cores import as_finished, available_cores
from prepcal.models.model import Reused

VALUES = np.random.default_rng(1).normal(size=(40, 2))


def test_a_reused_graph_is_built_once_for_each_of_its_fixed_arguments():
    built, draws = [], ParameterDraws(["a", "b"], VALUES)

    def graph(p, factor, shift):
        built.append(factor)
        return factor * p.a + shift

    for factor, shift in [(2, 1.0), (2, 5.0), (3, 1.0), (2, 0.0)]:
        np.testing.assert_allclose(draws.evaluate(Reused(graph, (factor,)), shift=shift), factor * VALUES[:, 0] + shift)
    assert built == [2, 3]


def test_a_plain_function_sees_what_its_closure_holds_at_each_call():
    draws, factors = ParameterDraws(["a", "b"], VALUES), []

    def graph(p):
        return factors[-1] * p.a

    for factor in (2, 3):
        factors.append(factor)
        np.testing.assert_allclose(draws.evaluate(graph), factor * VALUES[:, 0])


def test_a_repeated_draw_is_run_once_unless_its_inputs_differ(monkeypatch):
    runs, rows, shift = [], np.tile(np.arange(40), 3), np.repeat([0.0, 1.0, 0.0], 40)
    monkeypatch.setattr(many_draws, "count_runs", runs.append)
    draws = ParameterDraws(["a", "b"], VALUES).take(rows)
    found = draws.evaluate(lambda p, shift: {"sum": p.a + p.b + shift}, shift=shift)
    np.testing.assert_allclose(found["sum"], VALUES[rows].sum(axis=1) + shift)
    assert sum(runs) == 80


def test_work_on_all_cores_gets_one_core_and_one_blas_thread_each(tmp_path, monkeypatch):
    monkeypatch.setenv("PREPCAL_CORES", "3")
    assert available_cores() == 3 and dict(as_finished(lambda _: available_cores(), range(9))) == dict.fromkeys(
        range(9), 1
    )
    real, seen = BatchFunction._run, set()

    def run(*arguments):
        seen.update(library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas")
        return real(*arguments)

    monkeypatch.setattr(BatchFunction, "_run", run)
    lhs(toy_study(tmp_path / "study"), tmp_path / "run", samples=10_000)
    assert seen == {1}
