"""A traced system of equations, its kernels, and the PyTensor ops that solve it and pull a gradient back."""

import inspect
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, disconnected_type
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.graph.rewriting.basic import node_rewriter
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.rewriting.basic import register_specialize

from ..model import Tensor
from ..tracing import caching, emit, internals
from ..tracing.emit import Kernel, Store
from ..tracing.tape import Tape
from . import stepping

# Compiled code outlives the process, so its key must change with the code that wrote it.
VERSION = caching.digest(caching.TRACER_VERSION, [*map(inspect.getsource, (stepping, sys.modules[__name__]))])


@dataclass(frozen=True)
class System:
    """A system of differential equations on a tape. Each list holds the nodes that fill one vector, end to end.

    `dates` are the switch dates that depend on the inputs. The first `unsigned` states may not be negative.
    """

    tape: Tape
    initial: Sequence[int]
    derivatives: Sequence[int]
    observed: Sequence[int]
    dates: Sequence[int]
    unsigned: int

    @property
    def roots(self) -> list[int]:
        """Every node that the system computes."""
        return [*self.initial, *self.derivatives, *self.observed, *self.dates]

    @cached_property
    def constants(self) -> list[int]:
        """The nodes that every step needs, and that are computed once for a solve."""
        return self.tape.invariants([*self.derivatives, *self.observed])

    @property
    def sizes(self) -> list[int]:
        """How many states, unsigned states, constants, dates and observed values the stepping loops handle."""
        return [self.size(self.initial), self.unsigned, *map(self.size, (self.constants, self.dates, self.observed))]

    def size(self, nodes: Sequence[int]) -> int:
        """How many numbers these nodes hold."""
        return sum(self.tape.nodes[node].width for node in nodes)

    def listing(self) -> str:
        """The system as text, which is the same in any process."""
        lengths = map(len, (self.initial, self.derivatives, self.observed, self.dates))
        return self.tape.listing(self.roots) + repr((*lengths, self.unsigned))

    def forward(self) -> list[Kernel]:
        """The kernels that set up a solve, give the derivatives, and observe the state."""
        buffers = ("time", "constants", "state", "out")
        return [
            Kernel(("inputs", "constants", "state", "dates"), self._set_up_stores()),
            Kernel(buffers, emit.stores(self.tape, "out", self.derivatives), self._given),
            Kernel(buffers, emit.stores(self.tape, "out", self.observed), self._given),
        ]

    def backward(self) -> list[Kernel]:
        """The same three in reverse. Each adds to the cotangents of what its forward twin reads."""
        set_up = self._reverse(self._set_up_stores(), {})
        derive = self._reverse(emit.stores(self.tape, "out", self.derivatives), self._given, all_used=True)
        observe = self._reverse(emit.stores(self.tape, "out", self.observed), self._given)
        buffers = ("time", "constants", "state", "out_bar", "time_bar", "constants_bar", "state_bar")
        return [
            Kernel(("inputs", "constants_bar", "state_bar", "dates_bar", "inputs_bar"), set_up),
            Kernel(buffers, derive, self._given),
            Kernel(buffers, observe, self._given),
        ]

    @cached_property
    def _given(self) -> dict[int, int]:
        """Each constant's offset in its buffer."""
        return {store.node: store.offset for store in emit.stores(self.tape, "constants", self.constants)}

    def _set_up_stores(self) -> list[Store]:
        return [
            *emit.stores(self.tape, "constants", self.constants),
            *emit.stores(self.tape, "state", self.initial),
            *emit.stores(self.tape, "dates", self.dates),
        ]

    def _reverse(self, written: Sequence[Store], given: Mapping[int, int], all_used: bool = False) -> list[Store]:
        stores = emit.adjoint_stores(self.tape, emit.cotangent_seeds(self.tape, written), given, all_used)
        # A cotangent of time only matters when a date moves the steps.
        return [store for store in stores if store.buffer != "time_bar" or self.dates]


class _SystemOp(Op):
    """An operation on a system, which `digest` identifies in any process.

    The times are inputs, so new ones reuse the compiled code. `keep` says whether every stage's state is kept.
    """

    source: str

    def __init__(self, system: System, digest: str | None = None, keep: bool = True) -> None:
        self.system = system
        self.keep = keep
        self.digest = digest or caching.digest(VERSION, system.listing())

    @property
    def key(self) -> str:
        return f"{type(self).__name__}_{self.digest}_{self.keep}"

    def __str__(self) -> str:
        return f"{type(self).__name__}{{{self.digest[:8]}}}"

    def infer_shape(self, node: Any, _shapes: Any) -> list[Any]:
        return [output.type.shape for output in node.outputs]

    def perform(self, node: Apply, inputs: Any, output_storage: Any) -> None:
        made = _compile(self)(*inputs)
        for slot, value in zip(output_storage, made if len(node.outputs) > 1 else [made], strict=True):
            slot[0] = value


class Solve(_SystemOp):
    """From the inputs, the grid and the outputs' places in it: the observed values, and the stages for `Adjoint`."""

    __props__ = ("digest", "keep")
    gufunc_signature = "(i),(g),(o)->(o,m),(s,n)"
    # The copies have one type whatever the originals' layout, so that the stepping loops are compiled only once.
    source = """def solve(inputs, grid, outputs):
        table = np.empty((outputs.size, sizes[4]))
        stages = np.empty((stage_count(grid.size, sizes[3], keep), sizes[0]))
        loop(kernels(), sizes, inputs.copy(), grid.copy(), outputs.copy(), keep, table, stages)
        return table, stages"""

    def make_node(self, *inputs: Any) -> Apply:
        values, grid, outputs = map(pt.as_tensor, inputs)
        system = self.system
        steps = grid.type.shape[0]
        assert steps is not None
        table = pt.tensor(dtype="float64", shape=(outputs.type.shape[0], system.size(system.observed)))
        kept = stepping.stage_count(steps, len(system.dates), self.keep)
        stages = pt.tensor(dtype="float64", shape=(kept, system.size(system.initial)))
        return Apply(self, [values, grid, outputs], [table, stages])

    def connection_pattern(self, _node: Apply) -> list[list[bool]]:
        return [[True, False], [False, False], [False, False]]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Tensor]:
        assert not isinstance(cotangents[0].type, DisconnectedType)
        stages = outputs[1] if self.keep else Solve(self.system, self.digest).make_node(*inputs).outputs[1]
        inputs_bar = Adjoint(self.system, self.digest)(*inputs, stages, pt.cast(cotangents[0], "float64"))
        return [inputs_bar, disconnected_type(), disconnected_type()]


class Adjoint(_SystemOp):
    """The gradient of `Solve`'s inputs: exact for the steps that it took."""

    __props__ = ("digest",)
    gufunc_signature = "(i),(g),(o),(s,n),(o,m)->(i)"
    source = """def adjoint(inputs, grid, outputs, stages, table_bar):
        solved = inputs.copy(), grid.copy(), outputs.copy(), contiguous(stages)
        return loop(kernels(), reverse(), sizes, *solved, table_bar.copy())"""

    def make_node(self, *inputs: Any) -> Apply:
        tensors = [*map(pt.as_tensor, inputs)]
        return Apply(self, tensors, [tensors[0].type()])


@cache
def _compile(op: _SystemOp) -> Any:
    """The Numba function that runs an operation's stepping loop on its system's kernels."""
    system = op.system
    names = {
        "loop": stepping.precompile(stepping.forward if isinstance(op, Solve) else stepping.backward),
        "stage_count": stepping.stage_count,
        "np": np,
        "kernels": emit.addresses(system.tape, system.forward, f"forward_{op.digest}"),
        "reverse": emit.addresses(system.tape, system.backward, f"backward_{op.digest}"),
        # As NumPy values, since Numba would compile the stepping loops anew for each Python literal.
        "sizes": np.array(system.sizes),
        "keep": np.bool_(op.keep),
        "contiguous": np.ascontiguousarray,
        "__name__": __name__,
    }
    function = internals.function_from_source(op.source, type(op).__name__.lower(), names)
    return caching.jit_with_key(function, op.key)


@internals.numba_implementation(_SystemOp)
def _funcify(op: _SystemOp, node: Any = None, **_options: Any) -> tuple[Any, str]:
    return _compile(op), op.key


@node_rewriter([Solve, Blockwise])
def drop_unused_stages(fgraph: Any, node: Any) -> Any:
    """Where no gradient is taken, keep no stages."""
    op = getattr(node.op, "core_op", node.op)
    if not isinstance(op, Solve) or not op.keep or fgraph.clients[node.outputs[1]]:
        return None
    lean = Solve(op.system, op.digest, keep=False)
    replacement = lean if node.op is op else Blockwise(lean)
    return {node.outputs[0]: replacement.make_node(*node.inputs).outputs[0]}


register_specialize(drop_unused_stages)
