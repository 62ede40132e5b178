"""A cache never gives a stale answer, the user's settings change no answer, and other code is left as it was."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.compile.builders import OpFromGraph
from pytensor.graph import Apply, Op
from pytensor.graph.traversal import toposort
from pytensor.link.numba.dispatch.basic import numba_funcify, register_funcify_default_op_cache_key
from toy import toy_study

import prepcal.core
import prepcal.models
from prepcal.calibrate import build_model
from prepcal.calibrate.compiling.fingerprint import fingerprint, foreign_operations
from prepcal.calibrate.compiling.log_density import LogDensity
from prepcal.calibrate.compiling.many_draws import BatchFunction
from prepcal.models.tracing import caching, fuse
from prepcal.models.tracing.fusion import Fused
from prepcal.models.tracing.machine_code import CodeFolder

X = pt.tensor("x", shape=(2,), dtype="float64")
ELSEWHERE = {}


class Scale(Op):
    """Its factor is in none of its properties, nor even in its state."""

    __props__ = ()

    def make_node(self, x):
        return Apply(self, [x], [x.type()])

    def perform(self, node, inputs, outputs):
        outputs[0][0] = ELSEWHERE["factor"] * inputs[0]


class KeyedScale(Scale):
    """PyTensor would cache this one by its properties."""


def scale(op, **_):
    factor = ELSEWHERE["factor"]
    return numba.njit(lambda x: factor * x)


numba_funcify.register(Scale)(scale)
register_funcify_default_op_cache_key(KeyedScale)(scale)


@pytest.mark.parametrize("kind", [Scale, KeyedScale])
def test_a_users_operation_is_never_answered_from_a_cache(kind):
    for factor in (1.0, 0.5):
        ELSEWHERE["factor"] = factor
        assert BatchFunction(lambda p: kind()(p.tensor), ["a"])(np.array([[0.4]])) == 0.4 * factor


def test_a_users_operation_or_gradient_is_found_inside_other_operations():
    looped = pytensor.scan(Scale(), outputs_info=[X], n_steps=3, return_updates=False)
    own_gradient = OpFromGraph([X], [2 * X], pullback=lambda inputs, outputs, bars: bars)(X)
    for graph in (looped, OpFromGraph([X], [Scale()(X)])(X), own_gradient):
        assert fingerprint([X], [graph]) != fingerprint([X], [graph])
    assert not foreign_operations([pt.special.softmax(fuse(pt.exp, X))])


def test_settings_that_change_the_code_change_the_key(monkeypatch):
    keys = [fingerprint([X], [X])]
    for flag in ({"numba__fastmath": False}, {"on_shape_error": "raise"}):
        with pytensor.config.change_flags(**flag):
            keys.append(fingerprint([X], [X]))
    for name in ("NUMBA_CPU_NAME", "PREPCAL_PLAIN"):
        with monkeypatch.context() as patch:
            patch.setenv(name, "generic")
            keys.append(fingerprint([X], [X]))
    assert len(set(keys)) == 5 and fingerprint([X], [X]) == keys[0]


SLOPE = """
import pytensor, pytensor.tensor as pt
from prepcal.models.tracing import fuse
x = pt.dscalar("x")
print(pytensor.function([x], pt.grad(fuse(lambda x: x**3, x), x), mode=pytensor.compile.Mode("py", None))(5.0))
"""


def test_a_fault_in_our_source_does_not_outlive_its_mend(tmp_path):
    copy = tmp_path / "prepcal" / "models"
    shutil.copytree(Path(prepcal.models.__file__).parent, copy, ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copytree(Path(prepcal.core.__file__).parent, copy.with_name("core"))
    environment = os.environ | {"PYTHONPATH": str(tmp_path), "PYTENSOR_FLAGS": f"base_compiledir={tmp_path / 'cache'}"}
    sound, slopes = (copy / "tracing" / "tape.py").read_text(), []
    # The rule for squares, which x**3 meets only in its derivative.
    for source in (sound.replace('"mul", args[0], args[0]', '"add", args[0], args[0]'), sound):
        (copy / "tracing" / "tape.py").write_text(source)
        slopes.append(float(subprocess.check_output([sys.executable, "-B", "-c", SLOPE], env=environment)))
    assert slopes == [30, 75]


def test_float32_in_the_users_flags_changes_no_digit(tmp_path):
    def answers():
        density = LogDensity(build_model(toy_study(tmp_path)))(np.array([0.1, 0.2]))
        return [density[0], *density[1], *BatchFunction(lambda p: 0.1 * p.a, ["a"])(np.array([[0.3]]))]

    with pytensor.config.change_flags(floatX="float32", warn_float64="raise"):
        narrow = answers()
        assert pytensor.config.floatX == "float32"
    assert narrow == answers()


def test_the_switch_turns_fusing_and_caching_off_and_changes_no_answer(monkeypatch):
    def graph(p):
        return fuse(lambda p: (pt.exp(p.tensor)[::-1][1:] * p.a).reshape((-1, 1)), p)

    rows = np.array([[0.4, 0.7]])
    usual = BatchFunction(graph, ["a", "b"])(rows)
    monkeypatch.setenv("PREPCAL_PLAIN", "1")
    plain = graph(prepcal.models.Parameters(["a", "b"], X))
    assert plain.type.shape == (1, 1) and not any(isinstance(node.op, Fused) for node in toposort([plain]))
    assert not caching.is_caching()
    touched = []
    for method in ("load", "save"):
        for kind in (numba.core.caching.IndexDataCacheFile, CodeFolder):
            monkeypatch.setattr(kind, method, lambda file, *_: touched.append(file))
    np.testing.assert_allclose(BatchFunction(graph, ["a", "b"])(rows), usual, rtol=1e-14)
    assert not touched


GLOBALS = """
import logging, os, sys, warnings
import numba, numpy as np, nutpie, pymc, pytensor, pytensor.link.numba.dispatch
from numba.core.caching import IndexDataCacheFile

def state():
    flags = {name: str(getattr(pytensor.config, name)) for name in ("floatX", "mode", "numba__cache", "warn_float64")}
    settings = {name: repr(value) for name, value in vars(numba.config).items() if name.isupper()}
    return [
        dict(vars(IndexDataCacheFile)), settings, flags, dict(os.environ), list(sys.path), list(warnings.filters),
        np.geterr(), np.random.get_state()[1].tolist(), logging.root.level, sys.getrecursionlimit(),
    ]

before = state()
from prepcal.calibrate import build_model, load_study
from prepcal.calibrate.compiling.log_density import LogDensity
study = load_study("template-compartments")
study.predictor, LogDensity(build_model(study))
changed = [(old, new) for old, new in zip(before, state()) if old != new]
assert not changed, changed
"""


def test_importing_and_using_prepcal_changes_nothing_for_other_code():
    subprocess.run([sys.executable, "-c", GLOBALS], check=True)


# Prints a density, and how many functions had to be compiled.
DENSITY = """
import sys
import numpy as np
from prepcal.calibrate import build_model
from prepcal.calibrate.compiling.log_density import LogDensity
from prepcal.models.tracing import internals

compiled, real = [], internals.light_optimisation
internals.light_optimisation = lambda: compiled.append(1) or real()
print(LogDensity(build_model(sys.argv[1]))(np.zeros(2))[0], len(compiled))
"""


@pytest.mark.slow
def test_two_processes_at_once_compile_a_graph_once_and_a_damaged_cache_is_compiled_again(tmp_path):
    cold = os.environ | {"PYTENSOR_FLAGS": f"base_compiledir={tmp_path / 'cache'}"}
    study = toy_study(tmp_path / "study", "measure,group,estimate,low,high\nprevalence,all,0.3,0.2,0.4\n")
    both = [subprocess.Popen([sys.executable, "-c", DENSITY, study], env=cold, stdout=subprocess.PIPE) for _ in "ab"]
    densities, compiled = zip(*(process.communicate()[0].split() for process in both), strict=True)
    assert densities[0] == densities[1] and sorted(compiled) == [b"0", b"1"]
    for file in (tmp_path / "cache" / "numba").iterdir():
        os.truncate(file, file.stat().st_size // 2)
    for expected in (b"1", b"0"):
        printed = subprocess.check_output([sys.executable, "-c", DENSITY, study], env=cold)
        assert printed.split() == [densities[0], expected]


def test_a_changed_library_changes_the_cache_key(monkeypatch):
    before = fingerprint([X], [2 * X])
    assert fingerprint([X], [2 * X]) == before != fingerprint([X], [3 * X])
    module = sys.modules[fingerprint.__module__]
    monkeypatch.setattr(module, "version", lambda name: "another")
    monkeypatch.setattr(module, "toolchain", module.toolchain.__wrapped__)
    assert fingerprint([X], [2 * X]) != before
