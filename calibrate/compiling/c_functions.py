"""Turns a graph into a C function, cached on disk, so that a warm process neither rewrites nor compiles it."""

import ctypes
import threading
import warnings
from collections.abc import Callable, Sequence
from contextlib import ContextDecorator, ExitStack, nullcontext
from functools import cache
from typing import Any

import numba
import numpy as np
import pytensor
from filelock import FileLock
from numba import TypingError

from ...core.notices import fault
from ...models import ModelError
from ...models.tracing import internals
from ...models.tracing.caching import is_caching
from ...models.tracing.machine_code import PREFIX
from ..runtime.progress import counted_as_compiling
from .fingerprint import fingerprint, foreign_operations

DOUBLES = numba.types.CPointer(numba.types.float64)

LOG_DENSITY = numba.int64(numba.uint64, DOUBLES, DOUBLES, DOUBLES, DOUBLES)
"""The signature that nutpie calls: the dimension, the point, where to put the gradient and the density, and data."""

NOT_FINITE = 4
"""What a log density returns when it or its gradient is not finite. To nutpie, any positive code is a divergence."""

type Names = Callable[[], dict[str, Any]]

_loaded: dict[str, Any] = {}


class _GraphLock(ContextDecorator):
    """A lock that one thread may take many times, and that holds PyTensor to float64."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._held = list[ExitStack]()

    def __enter__(self) -> None:
        with ExitStack() as stack:
            stack.enter_context(self._lock)
            stack.enter_context(pytensor.config.change_flags(floatX="float64", warn_float64="ignore"))
            self._held.append(stack.pop_all())

    def __exit__(self, *_error: object) -> None:
        self._held.pop().close()


compiling = _GraphLock()
"""Held while a graph is built or rewritten, which is not safe in several threads at once.

Meanwhile PyTensor works in float64, whatever the user's `floatX`.
"""


@compiling
def c_function(
    source: str,
    signature: Any,
    inputs: Sequence[Any] = (),
    outputs: Sequence[Any] = (),
    finish: Callable[[], Any] | None = None,
) -> Any:
    """Compile `source`, which defines `entry` and may call `graph(*inputs)` for a tuple of `outputs`.

    `finish` gives other outputs in their place, and is called only if nothing is cached: it is for costly steps, such
    as differentiating, whose result `source` and `outputs` determine. The function's `key` identifies its code.
    """
    key = fingerprint(inputs, outputs, source, str(signature), __name__)

    def names() -> dict[str, Any]:
        return {"graph": _graph_function(inputs, finish() if finish else outputs)}

    return _loaded.get(key) or _compile(key, source, signature, names, foreign_operations(outputs))


@compiling
def c_routine(source: str, signature: Any, names: Names, identity: str = "") -> Any:
    """As `c_function`, for source that calls no graph but what `names` gives, which `identity` must determine."""
    key = fingerprint((), (), source, str(signature), __name__, identity)
    return _loaded.get(key) or _compile(key, source, signature, names)


def call(function: Any, *arguments: int | np.ndarray) -> int:
    """Run a C function that gives an integer, on integers and contiguous arrays. Other threads run meanwhile."""
    words = [each.ctypes.data if isinstance(each, np.ndarray) else each for each in arguments]
    return _caller(function.address, len(words))(*words)


@cache
def _caller(address: int, arguments: int) -> Any:
    return ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_ssize_t] * arguments)(address)


def _compile(key: str, source: str, signature: Any, more_names: Names, foreign: Sequence[Any] = ()) -> Any:
    """Load a C function from the cache on disk, or else compile it. `foreign` operations keep it out of all caches."""
    with counted_as_compiling():
        # Numba stores this module's name with the code, and imports it on loading.
        names: dict[str, Any] = {"carray": numba.carray, "np": np, "__name__": __name__}
        entry = internals.function_from_source(source, "entry", names, cache_key=f"{PREFIX}{key}")
        is_kept = is_caching() and not foreign
        may_cache_parts = is_caching() and not any(map(internals.pytensor_would_cache, foreign))
        compile_entry = numba.cfunc(signature, cache=is_kept, error_model="numpy")
        with (
            # A second process that needs the same function waits here, and then finds it cached.
            FileLock(internals.cache_folder() / f"{PREFIX}{key}.lock") if is_kept else nullcontext(),
            pytensor.config.change_flags(numba__cache=may_cache_parts),
            internals.own_cache_files(),
        ):
            try:
                function: Any = compile_entry(entry)  # Numba looks for the other names only if its cache misses.
            except TypingError:
                names.update(more_names())
                with internals.light_optimisation():
                    function = compile_entry(entry)
    function.key = key
    if not foreign:
        _loaded[key] = function
    return function


def _graph_function(inputs: Sequence[Any], outputs: Sequence[Any]) -> Any:
    """The graph as a Numba function, after PyTensor's rewrites."""
    with warnings.catch_warnings():
        warnings.filterwarnings("error", message="Numba will use object mode")
        try:
            function: Any = pytensor.function(list(inputs), list(outputs), mode="NUMBA", on_unused_input="ignore")
        except UserWarning as warning:
            raise ModelError(fault("compiling.cannot_compile", error=str(warning))) from None
    # Numba optimises a function's whole body again for each layer of wrapping, so take the innermost.
    return internals.innermost_numba_function(function)
