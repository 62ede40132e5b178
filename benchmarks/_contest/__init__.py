"""The processor time to 1,000 effective draws, by prepcal and by its peers. Each method is a process of its own.

This process imports no library that it times, since a child's peak memory would count its parent's.
"""

import pickle
import shutil
import sys
from collections.abc import Iterator
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

from _as_user import hide_jax
from _commands import COUNTRY, cold_and_warm
from _timing import Bench, whole_process

from .result import Result

AUTO, NUTS = "prepcal auto", "prepcal NUTS"
# Each is a module and its function. Ours go first, since some peers are scaled by our counts.
_ON_WINDOWS = {
    AUTO: "ours.prepcal_auto",
    NUTS: "ours.prepcal_nuts",
    "prepcal LHS": "ours.prepcal_lhs",
    "NumPy LHS": "simulation_peers.numpy_lhs",
    "plain PyMC": "gradient_peers.plain_pymc",
    "NumPyro": "gradient_peers.numpyro_nuts",
    "emcee": "simulation_peers.emcee_ensemble",
    "pyABC": "simulation_peers.pyabc_smc",
}
_ON_NATIONAL = {AUTO: "national.prepcal_auto", "NumPyro": "national.numpyro_nuts"}
METHODS = tuple(_ON_WINDOWS | _ON_NATIONAL)


class Entry(NamedTuple):
    study: str
    method: str
    result: Result

    @property
    def remark(self) -> str:
        result = self.result
        effective = f"{result.effective:,.0f} effective draws" if result.effective > 0 else ""
        per_call = f"{1e6 * result.per_call:,.0f} us a call" if result.per_call else ""
        return "; ".join(filter(None, [effective, per_call, result.scaled_by, result.remark, result.agreement]))


def contest(bench: Bench, study: str) -> Iterator[Entry]:
    if study == COUNTRY:
        cold_and_warm(bench)
    for method, function in (_ON_NATIONAL if study == COUNTRY else _ON_WINDOWS).items():
        yield Entry(study, method, _measured(bench, study, method, function))


def _measured(bench: Bench, study: str, method: str, function: str) -> Result:
    """Auto and plain PyMC start with empty caches. The others use auto's, and so are charged what it compiled."""
    name, answer = f"{study} {method}", bench.folder / "answer"
    cache = bench.folder / ("cache" if study == COUNTRY else f"cache-{study}{'-plain' * (method == 'plain PyMC')}")

    def measure() -> Result:
        if study != COUNTRY and method in (AUTO, "plain PyMC"):
            shutil.rmtree(cache, ignore_errors=True)
        whole_process("-c", "import _contest; _contest.attempt()", function, study, bench.folder, answer, cache=cache)
        return pickle.loads(answer.read_bytes())

    bench.time_import(name)
    return bench.once(name, measure)


def attempt() -> None:
    """One method, in its own process. Its draws are held against auto's."""
    function, study, folder, answer = sys.argv[1:]
    module, name = function.split(".")
    if "numpyro" not in name:
        hide_jax()
    from .contest import Contest, agreement

    contest = Contest(study, Path(folder))
    result = getattr(import_module(f".{module}", __name__), name)(contest)
    if name != "prepcal_auto":
        result = replace(result, agreement=agreement(result, contest.ours(AUTO)))
    Path(answer).write_bytes(pickle.dumps(result))
