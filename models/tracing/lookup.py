"""Reads the row of a table that holds at a time: as a PyTensor op, on a tape, and in LLVM code.

On a tape it is two operations with no gradient. `search` counts the knots at or below its argument, and `row` gives
the row of that number. The code is the same size however long the table is.
"""

from collections.abc import Hashable
from hashlib import sha256
from typing import Any

import numpy as np
import pytensor.tensor as pt
from llvmlite import ir
from pytensor.gradient import disconnected_type
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from . import arrays
from .arrays import Cells
from .caching import TRACER_VERSION
from .internals import numba_implementation, pytensor_njit
from .tape import Node, Tape

LOOKUPS = ("search", "row")

_DOUBLE = ir.DoubleType()
_INDEX = ir.IntType(64)


class Lookup(Op):
    """The row of a constant table that holds at a time.

    Its inputs are the time, constant rising knots, and a table with one more row than knots. `source` is for whoever
    made the table to know it by.
    """

    __props__ = ("source",)

    def __init__(self, source: Hashable) -> None:
        self.source = source

    def __str__(self) -> str:
        return "Lookup"

    def make_node(self, *inputs: Any) -> Apply:
        time, knots, table = map(pt.as_tensor, inputs)
        return Apply(self, [time, knots, table], [pt.tensor(dtype="float64", shape=table.type.shape[1:])])

    def perform(self, node: Apply, inputs: Any, output_storage: Any) -> None:
        time, knots, table = inputs
        output_storage[0][0] = np.array(table[np.count_nonzero(knots <= time)])

    def infer_shape(self, node: Any, _shapes: Any) -> list[Any]:
        return [node.outputs[0].type.shape]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        return [pt.zeros_like(inputs[0]), disconnected_type(), disconnected_type()]

    def connection_pattern(self, _node: Apply) -> list[list[bool]]:
        return [[True], [False], [False]]


@numba_implementation(Lookup)
def _funcify(op: Lookup, node: Any = None, **_options: Any) -> tuple[Any, str]:
    def lookup(time: Any, knots: Any, table: Any) -> Any:
        low = 0
        high = knots.size
        when = time.item()
        while low < high:
            middle = (low + high) // 2
            if knots[middle] <= when:
                low = middle + 1
            else:
                high = middle
        return np.asarray(table[low]).copy()

    return pytensor_njit(lookup), f"Lookup_{TRACER_VERSION}"


def trace_lookup(tape: Tape, time: Cells, knots: np.ndarray, table: np.ndarray) -> Cells:
    """Record a `Lookup` on a tape, and give the cells of its row."""
    if (known := tape.value_of(int(time))) is not None:
        return arrays.constant(tape, table[np.count_nonzero(knots <= known)])
    place = tape.record(Node("search", (tape.pack([int(time)]),), 1, tuple(knots.tolist())))
    flat = table.reshape(len(table), -1)
    cells = []
    for part in arrays.rows(tape, table.shape[1:]):
        row = Node("row", (place,), part.stop - part.start, tuple(flat[:, part].flat))
        cells += tape.cells(tape.record(row))
    return np.array(cells, dtype=np.int64).reshape(table.shape[1:])


def emit_lookup(builder: Any, node: Node, argument: Any) -> Any:
    """Write the LLVM code of a `search` or a `row` node."""
    if node.op == "row":
        start = builder.mul(builder.fptosi(argument, _INDEX), _INDEX(node.width))
        first = builder.gep(_global_table(builder.module, node.data), [_INDEX(0), start], inbounds=True)
        kind = _DOUBLE if node.width == 1 else ir.VectorType(_DOUBLE, node.width)
        return builder.load(builder.bitcast(first, kind.as_pointer()), align=8)
    # A binary search with no branch. No time is at or above the NaNs that pad the knots.
    levels = len(node.data).bit_length()
    count = _INDEX(0)
    padding = [np.nan] * (2**levels - 1 - len(node.data))
    knots = _global_table(builder.module, (np.nan, *node.data, *padding))
    for level in reversed(range(levels)):
        further = builder.add(count, _INDEX(2**level))
        knot = builder.load(builder.gep(knots, [_INDEX(0), further], inbounds=True), align=8)
        count = builder.select(builder.fcmp_ordered("<=", knot, argument), further, count)
    return builder.sitofp(count, _DOUBLE)


def _global_table(module: Any, values: tuple[float, ...]) -> Any:
    """A pointer to these numbers in an LLVM module. They are written as bytes, which LLVM parses far faster."""
    content = np.array(values, dtype=np.float64).tobytes()
    name = f"table_{sha256(content).hexdigest()[:16]}"
    if name not in module.globals:
        kind = ir.ArrayType(ir.IntType(8), len(content))
        table: Any = ir.GlobalVariable(module, kind, name)
        table.initializer = kind(bytearray(content))
        table.linkage = "internal"
        table.global_constant = True
        table.align = 8
    return module.globals[name].bitcast(ir.ArrayType(_DOUBLE, len(values)).as_pointer())
