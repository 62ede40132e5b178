"""Whether a graph reads some entries of its input vector. It errs only towards saying that it does.

Marks pass from those entries through the graph. They keep their places through operations that only move elements,
and into the solver, a scan and a fused function, which are handed a whole vector and may read a part. Any other
operation that takes a mark marks all that it gives.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import ancestors, toposort
from pytensor.scan.op import Scan
from pytensor.tensor.basic import Join, MakeVector
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.math import mul
from pytensor.tensor.shape import Reshape, Shape, Shape_i, SpecifyShape
from pytensor.tensor.subtensor import AdvancedSubtensor, Subtensor

from ...models.ode.op import Solve
from ...models.tracing.fusion import Fused
from ...models.tracing.tape import LANES, Tape
from ...models.tracing.trace import perform

_MOVES = (DimShuffle, Subtensor, AdvancedSubtensor, Reshape, SpecifyShape)
_UNMARKED = np.array(False)

# A variable with no marks is absent, and one that is marked throughout has None.
type Marks = dict[Any, np.ndarray | None]


def reads(output: Any, vector: Any, entries: np.ndarray) -> bool:
    """Whether `output` may depend on the positions of `vector` at which `entries` is true."""
    return bool(entries.any()) and _reaches([output], {vector: entries})


def _reaches(outputs: Sequence[Any], given: Mapping[Any, np.ndarray | None]) -> bool:
    """Whether any of the given marks reaches an output."""
    marks = dict(given)
    for node in toposort(outputs):
        if any(each in marks for each in node.inputs):
            found = _passed_on(node, marks)
            if found is None or found.any():
                marks |= dict.fromkeys(node.outputs, found)
    return any(output in marks for output in outputs)


def _passed_on(node: Any, marks: Marks) -> np.ndarray | None:
    """The marks on the outputs of a node that takes some."""
    op = node.op
    if isinstance(op, Scan):
        return _through_scan(node, marks)
    # As when a model fits with a programme's coverage at 0.
    if op == mul and any(_is_number(each) and not np.any(_number(each)) for each in node.inputs):
        return _UNMARKED
    places: list[Any] = [_marks_of(each, marks) for each in node.inputs]
    if isinstance(op, Elemwise | Join | MakeVector | Fused):
        if any(each is None for each in places):
            return None
        if isinstance(op, Fused):
            buffers = {f"in{at}": each.ravel() for at, each in enumerate(places)}
            return None if op.backward or _tape_reads(op.traced.tape, op.traced.roots, buffers) else _UNMARKED
        if isinstance(op, Elemwise):
            return np.any(np.broadcast_arrays(*places), axis=0)
        return np.hstack(places) if node.outputs[0].ndim == 1 else None
    if places[0] is None or any(each in marks for each in node.inputs[1:]):
        return None
    if isinstance(op, Shape | Shape_i):
        return _UNMARKED
    if isinstance(op, Solve):
        return None if _tape_reads(op.system.tape, op.system.roots, {"inputs": places[0]}) else _UNMARKED
    if isinstance(op, _MOVES) and all(map(_is_number, node.inputs[1:])):
        moved = perform(node, [1.0 * places[0], *map(_number, node.inputs[1:])])[0]
        return np.asarray(moved) > 0
    return None


def _through_scan(node: Any, marks: Marks) -> np.ndarray | None:
    """Marks are followed into a scan's step only through what every step is handed whole."""
    op = node.op
    whole = dict(zip(op.inner_non_seqs(op.inner_inputs), op.outer_non_seqs(node.inputs), strict=True))
    stepped = node.inputs[: len(node.inputs) - len(whole)]
    if any(each in marks for each in stepped):
        return None
    inner = {inside: marks[outside] for inside, outside in whole.items() if outside in marks}
    return None if _reaches(op.inner_outputs, inner) else _UNMARKED


def _marks_of(variable: Any, marks: Marks) -> np.ndarray | None:
    if variable in marks:
        return marks[variable]
    shape: Any = getattr(variable.type, "shape", (None,))
    return None if None in shape else np.zeros(shape, dtype=bool)


def _tape_reads(tape: Tape, roots: Sequence[int], buffers: Mapping[str, np.ndarray]) -> bool:
    """Whether a mark in a buffer reaches a root. A tape loads neighbours at once, so marks keep their lanes a while."""
    marked = dict[int, Sequence[bool]]()
    for number in tape.needed_for(roots):
        node = tape.nodes[number]
        if node.op == "load" and node.data[0] in buffers:
            buffer, offset = node.data
            marked[number] = buffers[buffer][offset : offset + node.width].tolist()
        elif node.op == "pack":
            marked[number] = [marked[cell // LANES][cell % LANES] for cell in node.data]
        else:
            takes_mark = any(any(marked[arg]) for arg in node.args)
            marked[number] = [takes_mark] * node.width
    return any(any(marked[root]) for root in roots)


def _is_number(variable: Any) -> bool:
    return all(each.owner or isinstance(each, Constant) for each in ancestors([variable]))


def _number(variable: Any) -> Any:
    if isinstance(variable, Constant):
        return variable.data
    return perform(variable.owner, [*map(_number, variable.owner.inputs)])[variable.index]
