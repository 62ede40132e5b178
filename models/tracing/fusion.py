"""Turns a stretch of small-array arithmetic into one PyTensor operation, with its gradient.

PyTensor compiles and allocates for each node, which outweighs the arithmetic when arrays hold a few numbers. `fuse`
does this for a function, and `fuse_regions` finds such stretches in a whole graph.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from math import prod
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numba import types
from numba.extending import intrinsic
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply, Constant
from pytensor.graph.op import Op
from pytensor.graph.traversal import toposort
from pytensor.tensor.elemwise import Elemwise
from pytensor.tensor.subtensor import Subtensor
from pytensor.tensor.type import TensorType

from ...core.notices import fault
from ..errors import ModelError
from ..model import Parameters, Tensor
from . import arrays, emit, internals
from .arrays import Cells
from .caching import TRACER_VERSION, digest, is_plain, jit_with_key
from .emit import Kernel
from .tape import STATE, Tape
from .trace import Tracer, is_supported

type Shape = tuple[int, ...]


def fuse(function: Callable[..., Any], *arguments: Tensor | Parameters) -> Any:
    """Run arithmetic on small arrays as a single operation. It changes speed alone.

    Args:
        function: Takes the arguments, and gives a tensor or a tuple of them. It may use no other tensor.
        *arguments: Tensors whose shapes are known, or a model's `Parameters`.

    Returns:
        What `function(*arguments)` gives, in float64. It has a gradient, but no second derivative.
    """
    given: list[Any] = [each.tensor if isinstance(each, Parameters) else pt.as_tensor(each) for each in arguments]
    shapes = tuple(each.type.shape for each in given)
    if any(None in shape for shape in shapes):
        raise ModelError(fault("compiling.fuse_needs_shapes", shapes=str(shapes)))
    if is_plain():
        return _unfused(function, arguments)
    tape = Tape()
    tracer = Tracer(tape)
    stand_ins = []
    for at, (argument, shape) in enumerate(zip(arguments, shapes, strict=True)):
        symbol = tracer.symbol(f"in{at}", arrays.load(tape, f"in{at}", 0, shape, STATE))
        stand_ins.append(argument.holding(symbol) if isinstance(argument, Parameters) else symbol)
    answer = function(*stand_ins)
    parts = answer if isinstance(answer, tuple) else [answer]
    cells = [tracer(pt.as_tensor(part)) for part in parts]
    if tracer.inputs:
        raise ModelError(fault("compiling.fuse_uses_other_tensor"))
    nodes = [arrays.nodes_of(tape, part) for part in cells]
    traced = _TracedFunction(tape, shapes, tuple(part.shape for part in cells), nodes)
    outputs = Fused(traced).make_node(*given).outputs
    return tuple(outputs) if isinstance(answer, tuple) else outputs[0]


def _unfused(function: Callable[..., Any], arguments: Sequence[Tensor | Parameters]) -> Any:
    """What `fuse` gives, as plain PyTensor operations."""
    answer = function(*(each if isinstance(each, Parameters) else pt.cast(each, "float64") for each in arguments))
    parts = []
    for part in answer if isinstance(answer, tuple) else [answer]:
        # Callers count on the shapes being known, as they are after tracing.
        tensor: Any = pt.cast(part, "float64")
        shape = internals.static_shape(tensor) if None in tensor.type.shape else None
        parts.append(pt.specify_shape(tensor, shape) if shape else tensor)
    return tuple(parts) if isinstance(answer, tuple) else parts[0]


@dataclass(frozen=True)
class _TracedFunction:
    """A function on a tape. `nodes` holds, for each output, the tape's nodes that fill it end to end."""

    tape: Tape
    input_shapes: Sequence[Shape]
    output_shapes: Sequence[Shape]
    nodes: Sequence[Sequence[int]]

    @property
    def roots(self) -> list[int]:
        return [node for nodes in self.nodes for node in nodes]

    def digest(self) -> str:
        return digest(TRACER_VERSION, self.input_shapes, self.output_shapes, self.tape.listing(self.roots))

    def replay(self, tape: Tape, inputs: Sequence[Cells]) -> list[Cells]:
        """The outputs' cells, on another tape that holds the inputs."""
        buffers = {f"in{at}": cells.ravel().tolist() for at, cells in enumerate(inputs)}
        flat = tape.replay(self.tape, self.roots, lambda buffer, part: buffers[buffer][part])
        ends = np.cumsum([prod(shape) for shape in self.output_shapes])
        parts = np.split(np.array(flat, dtype=np.int64), ends[:-1])
        return [part.reshape(shape) for part, shape in zip(parts, self.output_shapes, strict=True)]

    def kernel(self, backward: bool) -> Kernel:
        inputs = [f"in{at}" for at in range(len(self.input_shapes))]
        outputs = {f"out{at}": nodes for at, nodes in enumerate(self.nodes)}
        stores = [store for buffer, nodes in outputs.items() for store in emit.stores(self.tape, buffer, nodes)]
        if not backward:
            return Kernel([*inputs, *outputs], stores)
        # In reverse, the outputs' buffers hold their cotangents.
        seeds = emit.cotangent_seeds(self.tape, stores, suffix="")
        cotangents = [f"{name}_bar" for name in inputs]
        return Kernel([*inputs, *outputs, *cotangents], emit.adjoint_stores(self.tape, seeds, {}))


class Fused(Op):
    """A traced function as one operation. Its `backward` twin also takes outputs' cotangents, and gives inputs'."""

    __props__ = ("digest", "backward")

    def __init__(self, traced: _TracedFunction, backward: bool = False) -> None:
        self.traced = traced
        self.backward = backward
        self.digest = traced.digest()
        self.shapes = traced.input_shapes if backward else traced.output_shapes

    def __str__(self) -> str:
        name = "FusedGradient" if self.backward else "Fused"
        return f"{name}{{{self.digest[:8]}}}"

    def make_node(self, *inputs: Any) -> Apply:
        given = [pt.cast(each, "float64") for each in inputs]
        return Apply(self, given, [pt.tensor(dtype="float64", shape=shape) for shape in self.shapes])

    def infer_shape(self, _node: Any, _shapes: Any) -> list[Shape]:
        return list(self.shapes)

    def perform(self, node: Apply, inputs: Any, output_storage: Any) -> None:
        made = _compile(self)(*inputs)
        for slot, value in zip(output_storage, made if len(self.shapes) > 1 else [made], strict=True):
            slot[0] = value

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Tensor]:
        if self.backward:
            raise NotImplementedError("a fused function has no second derivative.")
        pairs = zip(cotangents, self.shapes, strict=True)
        bars = [pt.zeros(shape) if isinstance(bar.type, DisconnectedType) else bar for bar, shape in pairs]
        return list(Fused(self.traced, backward=True).make_node(*inputs, *bars).outputs)


def _key(op: Fused) -> str:
    return f"fused_{op.digest}_{op.backward}"


@cache
def _compile(op: Fused) -> Any:
    """The Numba function that allocates an operation's outputs and calls its kernel."""

    def typer(_context: Any, buffers: Any) -> Any:
        def generate(context: Any, builder: Any, _signature: Any, args: Any) -> None:
            kernel = emit.define(builder.module, _key(op), op.traced.tape, op.traced.kernel(op.backward))
            builder.call(kernel, internals.array_pointers(context, builder, buffers, args[0]))

        return types.void(buffers), generate

    count = len(op.traced.input_shapes)
    if op.backward:
        count += len(op.traced.output_shapes)
    given = [f"given{at}" for at in range(count)]
    made = [f"made{at}" for at in range(len(op.shapes))]
    allocate = "zeros" if op.backward else "empty"
    buffers = [f"np.ascontiguousarray({name})" for name in given] + made
    lines = [
        f"def fused({', '.join(given)}):",
        *(f"    {name} = np.{allocate}({shape})" for name, shape in zip(made, op.shapes, strict=True)),
        f"    kernel(({', '.join(buffers)}))",
        f"    return {', '.join(made)}",
    ]
    names = {"np": np, "kernel": intrinsic(typer), "__name__": __name__}
    return jit_with_key(internals.function_from_source("\n".join(lines), "fused", names), _key(op))


@internals.numba_implementation(Fused)
def _funcify(op: Fused, node: Any = None, **_options: Any) -> tuple[Any, str]:
    return _compile(op), _key(op)


# Straight-line code grows with its arrays, so larger ones stay with PyTensor's loops.
_LARGEST_ARRAY = 256
_LARGEST_REGION = 10_000


def fuse_regions(output: Tensor, wrt: Tensor) -> Tensor:
    """The same value, from a graph in which each stretch of small-array arithmetic is one operation.

    What `wrt` does not move is fused apart from the rest, and so kept out of its gradient.
    """
    if is_plain():
        return output
    output = _with_known_shapes(output)
    nodes = list(toposort([output]))
    fusable = {node for node in nodes if _is_fusable(node)}
    readers: dict[Tensor, set[Any]] = defaultdict(set, {output: {None}})
    for node in nodes:
        for x in node.inputs:
            readers[x].add(node)

    rebuilt: dict[Tensor, Tensor] = {}
    for stage in _stages(nodes, fusable, wrt):
        _rebuild([node for node in stage if node not in fusable], rebuilt)
        region = [node for node in stage if node in fusable]
        made = [x for node in region for x in node.outputs]
        if len(region) < 3 or sum(prod(x.type.shape) for x in made) > _LARGEST_REGION:
            _rebuild(region, rebuilt)
            continue
        inside = set(region)
        given = dict.fromkeys(x for node in region for x in _variables(node.inputs) if x.owner not in inside)
        needed = [x for x in made if readers[x] - inside]
        _fuse_region(region, list(given), needed, rebuilt)
    return rebuilt.get(output, output)


def _stages(nodes: Sequence[Any], fusable: set[Any], wrt: Tensor) -> list[list[Any]]:
    """The nodes in groups that can be computed one after another, with those that `wrt` does not move first.

    A node's stage counts the unfusable nodes on its longest path, so no region both feeds one and is fed by it.
    """
    stage_of: dict[Tensor, int] = {}
    stages: dict[tuple[bool, int], list[Any]] = defaultdict(list)
    moved = {wrt}
    for node in nodes:
        is_moved = not moved.isdisjoint(node.inputs)
        if is_moved:
            moved.update(node.outputs)
        stage = max((stage_of.get(x, 0) for x in node.inputs), default=0)
        if node not in fusable:
            stage += 1
        stage_of |= dict.fromkeys(node.outputs, stage)
        stages[is_moved, stage].append(node)
    return [stages[key] for key in sorted(stages)]


def _with_known_shapes(output: Tensor) -> Tensor:
    """The same graph, with the shapes that follow from a node's inputs, which rewriting forgets."""
    rebuilt: dict[Tensor, Tensor] = {}
    for node in toposort([output]):
        inputs = [rebuilt.get(x, x) for x in node.inputs]
        knows_shape = isinstance(node.op, Subtensor | Elemwise)
        copy = node.op.make_node(*inputs) if knows_shape else node.clone_with_new_inputs(inputs)
        rebuilt.update(zip(node.outputs, copy.outputs, strict=True))
    return rebuilt.get(output, output)


def _variables(inputs: Sequence[Tensor]) -> list[Tensor]:
    return [x for x in inputs if not isinstance(x, Constant)]


def _is_fusable(node: Any) -> bool:
    def is_small(x: Tensor) -> bool:
        return isinstance(x.type, TensorType) and 0 < prod(size or 0 for size in x.type.shape) <= _LARGEST_ARRAY

    varying = _variables(node.inputs)
    return (
        bool(varying)
        and all(is_small(x) and x.dtype in ("float64", "bool") for x in (*varying, *node.outputs))
        and all(is_small(x) for x in node.inputs if isinstance(x.type, TensorType))
        and is_supported(node, lambda x: isinstance(x, Constant))
    )


def _rebuild(nodes: Sequence[Any], rebuilt: dict[Tensor, Tensor]) -> None:
    """Copy these nodes onto the rebuilt inputs, and add their outputs to `rebuilt`."""
    for node in nodes:
        copy = node.clone_with_new_inputs([rebuilt.get(x, x) for x in node.inputs])
        rebuilt.update(zip(node.outputs, copy.outputs, strict=True))


def _fuse_region(region: list[Any], given: list[Tensor], needed: list[Tensor], rebuilt: dict[Tensor, Tensor]) -> None:
    """Add to `rebuilt` what is `needed` of a region, as one operation on the variables that it is `given`."""

    def on_symbols(*symbols: Tensor) -> tuple[Tensor, ...]:
        inner = {x: _as_type_of(x, symbol) for x, symbol in zip(given, symbols, strict=True)}
        _rebuild(region, inner)
        return tuple(inner[x] for x in needed)

    fused = fuse(on_symbols, *(rebuilt.get(x, x) for x in given))
    rebuilt.update((x, _as_type_of(x, value)) for x, value in zip(needed, fused, strict=True))


def _as_type_of(original: Tensor, value: Tensor) -> Tensor:
    """The value in the original's type, since a fused operation knows only float64."""
    return pt.neq(value, 0) if original.dtype == "bool" else value
