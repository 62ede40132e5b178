"""Array arithmetic on a tape. An array is a NumPy array of cells, and is computed in rows along its last axis."""

from collections import defaultdict
from collections.abc import Iterator
from functools import reduce
from math import prod

import numpy as np

from . import stable
from .tape import Tape

type Cells = np.ndarray

# The most lanes in one node of a kernel.
_ROW = 16


def rows(tape: Tape, shape: tuple[int, ...]) -> Iterator[slice]:
    """The stretches of a flattened array that are each one node."""
    if tape.is_wide:
        if prod(shape):
            yield slice(0, prod(shape))
        return
    length = next((size for size in reversed(shape) if size > 1), 1)
    for first in range(0, prod(shape), length):
        for start in range(first, first + length, _ROW):
            yield slice(start, min(start + _ROW, first + length))


def constant(tape: Tape, values: np.ndarray | float) -> Cells:
    """The cells that hold these numbers."""
    values = np.asarray(values, dtype=np.float64)
    if values.size > _ROW:
        distinct, which = np.unique(values.ravel(), return_inverse=True)
    else:
        distinct = values.ravel()
        which = slice(None)
    cells = np.array([tape.cell_of(value) for value in distinct.tolist()], dtype=np.int64)
    return cells[which].reshape(values.shape)


def load(tape: Tape, buffer: str, offset: int, shape: tuple[int, ...], varies: int) -> Cells:
    """The cells of an array that lies in a buffer, from `offset` on."""
    nodes = [tape.load(buffer, offset + row.start, row.stop - row.start, varies) for row in rows(tape, shape)]
    return np.array([cell for node in nodes for cell in tape.cells(node)], dtype=np.int64).reshape(shape)


def nodes_of(tape: Tape, array: Cells) -> list[int]:
    """The nodes that fill the flattened array, end to end."""
    cells = array.ravel().tolist()
    return [tape.pack(cells[row]) for row in rows(tape, array.shape)]


def elementwise(tape: Tape, op: str, *arrays: Cells) -> Cells:
    """An operation on arrays that broadcast. A row whose lanes are all alike is computed once."""
    shape = np.broadcast_shapes(*(array.shape for array in arrays))
    operands = [np.broadcast_to(array, shape).ravel().tolist() for array in arrays]
    cells: list[int] = []
    for row in rows(tape, shape):
        lanes = [operand[row] for operand in operands]
        if all(len(set(lane)) == 1 for lane in lanes):
            once = stable.apply(tape, op, *(tape.pack(lane[:1]) for lane in lanes))
            cells += [*tape.cells(once)] * len(lanes[0])
        else:
            cells += tape.cells(stable.apply(tape, op, *map(tape.pack, lanes)))
    return np.array(cells, dtype=np.int64).reshape(shape)


def reduction(tape: Tape, op: str, array: Cells, axes: tuple[int, ...]) -> Cells:
    """Reduce with `add`, `mul`, `max` or `min`. The last axis goes last, so that whole rows are combined first."""
    for axis in sorted(axis % array.ndim for axis in axes):
        kept = (*array.shape[:axis], 1, *array.shape[axis + 1 :])
        if array.shape[axis] == 0:
            array = constant(tape, np.full(kept, {"add": 0, "mul": 1}.get(op, np.nan)))
        elif tape.is_wide:
            array = _fold_in_pairs(tape, op, array.swapaxes(0, axis)).swapaxes(0, axis)
        elif op == "add" and array.shape[axis] > 3 and set(kept[axis:]) == {1}:
            totals = [tape.cells(tape.total(node))[0] for node in nodes_of(tape, array)]
            row_totals = np.array(totals, dtype=np.int64).reshape(*kept[:axis], -1)
            array = _fold(tape, op, row_totals, axis).reshape(kept)
        else:
            array = _fold(tape, op, array, axis)
    return array.squeeze(axes)


def _fold(tape: Tape, op: str, array: Cells, axis: int) -> Cells:
    """Combine the slices along an axis, from first to last."""
    return reduce(lambda left, right: elementwise(tape, op, left, right), np.split(array, array.shape[axis], axis))


def _fold_in_pairs(tape: Tape, op: str, array: Cells) -> Cells:
    """Combine the slices along the first axis by halving, which takes few nodes."""
    while len(array) > 1:
        paired = len(array) // 2 * 2
        array = np.concatenate([elementwise(tape, op, array[:paired:2], array[1:paired:2]), array[paired:]])
    return array


def matrix_product(tape: Tape, left: Cells, right: Cells) -> Cells:
    """`left @ right`, for matrices or stacks of them."""
    if right.shape[-1] == 1:
        products = elementwise(tape, "mul", left, right.swapaxes(-1, -2))
        return reduction(tape, "add", products, (-1,))[..., None]
    products = elementwise(tape, "mul", left[..., None], right[..., None, :, :])
    return reduction(tape, "add", products, (-2,))


def add_at(tape: Tape, array: Cells, positions: np.ndarray, values: Cells, op: str = "add") -> Cells:
    """Add to, or with `sub` take from, flat positions of an array. A position that repeats gets every value."""
    terms: dict[int, list[int]] = defaultdict(list)
    positions, values = np.broadcast_arrays(positions, values)
    for position, cell in zip(positions.ravel().tolist(), values.ravel().tolist(), strict=True):
        terms[position].append(cell)
    if tape.is_wide:
        flat = array.flatten()
        for depth in range(max(map(len, terms.values()), default=0)):
            layer = {position: lane[depth] for position, lane in terms.items() if depth < len(lane)}
            flat[list(layer)] = elementwise(tape, op, flat[list(layer)], np.array(list(layer.values())))
        return flat.reshape(array.shape)
    cells = array.ravel().tolist()
    zero = tape.cell_of(0)
    for row in rows(tape, array.shape):
        lanes = [terms.get(position, []) for position in range(row.start, row.stop)]
        for depth in range(max(map(len, lanes))):
            layer = tape.pack([lane[depth] if depth < len(lane) else zero for lane in lanes])
            cells[row] = tape.cells(tape.apply(op, tape.pack(cells[row]), layer))
    return np.array(cells, dtype=np.int64).reshape(array.shape)
