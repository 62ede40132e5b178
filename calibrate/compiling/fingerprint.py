"""A digest of what a graph computes, the same in every process, under which its compiled code is cached."""

import hashlib
import inspect
import os
import pickle
from collections.abc import Iterator, Sequence
from functools import cache
from importlib.metadata import version
from typing import Any
from uuid import uuid4

import llvmlite.binding
import pytensor
from pytensor.graph.basic import Constant
from pytensor.graph.op import HasInnerGraph, Op
from pytensor.graph.traversal import toposort
from pytensor.scalar import ScalarOp

from ...core.notices import fault
from ...models import ModelError
from ...models.tracing import internals
from ...models.tracing.caching import TRACER_VERSION, is_plain, sources_beside

_LIBRARIES = ("llvmlite", "numba", "numpy", "pymc", "pytensor", "scipy")
# How the names of PyTensor's flags begin, where they bear on the code that a graph becomes.
_FLAGS = (
    "cast_policy",
    "numba__fastmath",
    "on_opt_error",
    "on_shape_error",
    "optdb__",
    "optimizer",
    "scan__",
    "tensor__",
)
_IDLE_NUMBA_SETTINGS = ("NUMBA_CACHE_DIR", "NUMBA_NUM_THREADS", "NUMBA_THREADING_LAYER")
_OF_SCAN = ("info", "truncate_gradient")
# Our code goes on to rewrite a graph after its digest is taken.
_OUR_VERSION = TRACER_VERSION, sources_beside(__file__)


def fingerprint(inputs: Sequence[Any], outputs: Sequence[Any], *extra: str) -> str:
    """A digest that changes with any operation, constant or shape in a graph, and with all that compiles it.

    A graph with a foreign operation never gets the same one twice.
    """
    once = uuid4().hex if foreign_operations(outputs) else ""
    parts = [toolchain(), _settings(), once, *extra, _describe_graph(inputs, outputs)]
    return _digest("\n".join(parts).encode())


def foreign_operations(outputs: Sequence[Any]) -> list[Any]:
    """The graph's operations that are neither ours nor a library's.

    What they compute can hang on their state, closures, globals, helper modules or files, and no key could hold it all.
    """

    def is_foreign(op: Any) -> bool:
        package = type(op).__module__.partition(".")[0]
        return package not in (*_LIBRARIES, "prepcal") or getattr(op, "pullback_overrides", None) is not None

    return [op for node in toposort(outputs) for op in _with_parts(node.op) if is_foreign(op)]


def _with_parts(op: Any) -> Iterator[Any]:
    """An operation, and all those inside it."""
    yield op
    parts = [getattr(op, name) for name in ("scalar_op", "core_op") if hasattr(op, name)]
    if isinstance(op, HasInnerGraph):
        parts += [node.op for node in toposort(op.fgraph.outputs)]
    for part in parts:
        yield from _with_parts(part)


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


@cache
def toolchain() -> str:
    """The processor, our compiler's source, and the libraries' versions."""
    processor = llvmlite.binding.get_host_cpu_name(), internals.cpu_features()
    return repr((processor, _OUR_VERSION, [*map(version, _LIBRARIES)]))


def _settings() -> str:
    """The user's flags and environment variables that bear on machine code."""
    flags = {
        name: getattr(pytensor.config, name) for name in internals.pytensor_flag_names() if name.startswith(_FLAGS)
    }
    variables = [
        (name, value)
        for name, value in sorted(os.environ.items())
        if name.startswith("NUMBA_") and name not in _IDLE_NUMBA_SETTINGS
    ]
    return repr((is_plain(), flags, variables))


def _describe_graph(inputs: Sequence[Any], outputs: Sequence[Any]) -> str:
    labels = {variable: f"input {position} {variable.type}" for position, variable in enumerate(inputs)}

    def label(variable: Any) -> str:
        if variable not in labels:
            if not isinstance(variable, Constant):
                raise ModelError(fault("compiling.free_variable", variable=str(variable)))
            labels[variable] = f"{variable.type} {_describe_constant(variable.data)}"
        return labels[variable]

    # A node's label comes from its inputs' labels, so the order of traversal does not matter.
    for node in toposort(outputs, blockers=inputs):
        digest = _digest(repr((_describe(node.op), [label(variable) for variable in node.inputs])).encode())
        labels |= {variable: f"{digest} {position} {variable.type}" for position, variable in enumerate(node.outputs)}
    return repr(([labels[variable] for variable in inputs], [label(variable) for variable in outputs]))


def _describe_constant(data: Any) -> str:
    return f"{data.shape} {_digest(data.tobytes())}" if hasattr(data, "tobytes") else _digest(pickle.dumps(data))


def _describe(item: Any) -> str:
    """An operation or one of its properties, as text that is the same in every process."""
    if isinstance(item, Op | ScalarOp):
        parts = [_identify_class(type(item)), str(item)]
        parts += [_describe(getattr(item, name)) for name in getattr(item, "__props__", ())]
        if isinstance(item, HasInnerGraph):
            parts += [_describe(item.fgraph), *(repr(getattr(item, name, None)) for name in _OF_SCAN)]
        return repr(parts)
    if hasattr(item, "inputs") and hasattr(item, "outputs"):
        return _describe_graph(item.inputs, item.outputs)
    if isinstance(item, tuple | list):
        return repr([_describe(element) for element in item])
    return _describe_constant(item) if hasattr(item, "tobytes") else repr(item)


@cache
def _identify_class(kind: type) -> str:
    """An operation's class as text. A library's version vouches for its own, and ours go by the source beside them."""
    name = f"{kind.__module__}.{kind.__qualname__}"
    return f"{name} {sources_beside(inspect.getfile(kind))}" if name.startswith("prepcal.") else name
