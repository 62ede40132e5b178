"""The tape of a whole graph, and the nodes that it has beyond a kernel's: sums of products, and calls of loops."""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

import numpy as np

from ...models.tracing import arrays
from ...models.tracing.arrays import Cells
from ...models.tracing.tape import LANES, Node, Tape

ROUTINE_BUFFERS = ("state", "constants", "out", "scratch", "out_bar", "state_bar", "constants_bar", "fixed")
"""The addresses that a routine is handed. Forward it fills `out`; backward it adds to the last two cotangents."""

# Moving a number costs the interpreter and the tracer far less than computing one.
_COST = {"pack": 0.0, "copy": 0.05, "call": 0.05}


class CannotLower(Exception):
    """A graph is of a kind that no program runs, and is left to PyTensor. The reason is for whoever debugs it."""


class Routine(NamedTuple):
    """A loop's machine code: two addresses, the words that both read as `fixed`, and the size of its `scratch`."""

    forward: int
    backward: int
    fixed: np.ndarray
    scratch: int = 0


@dataclass(frozen=True)
class Loop:
    """A scan's step or a solve, not yet compiled. `routine` compiles it, with its backward half if asked.

    Copies of a loop have one `digest`, so on equal inputs they make one call.
    """

    digest: str
    routine: Callable[[bool], Routine] = field(compare=False)


@dataclass(frozen=True)
class Products:
    """Sums of products: each lane is its cell of `start`, plus `left` times `right` wherever `lane` names it."""

    start: Cells = field(compare=False)
    lane: np.ndarray = field(compare=False)
    left: Cells = field(compare=False)
    right: Cells = field(compare=False)
    content: bytes
    """By which equal nodes are found."""


class BoundedTape(Tape):
    """A tape that gives up once it computes more numbers than its `budget`."""

    def __init__(self, budget: float = inf) -> None:
        super().__init__()
        self.budget = budget

    def record(self, node: Node, varies: int = 0) -> int:
        count = len(self.nodes)
        number = super().record(node, varies)
        if number == count:
            self.spend(node.width * _COST.get(node.op, 1), node.width)
        return number

    def spend(self, numbers: float, width: int = 0) -> None:
        self.budget -= numbers
        if self.budget < 0 or width > LANES:
            raise CannotLower("its arrays are large")


class WideTape(BoundedTape):
    """A tape for the interpreter, on which a node holds a whole array."""

    is_wide = True

    def total(self, number: int) -> int:
        cells = np.array(self.cells(number))
        return self.pack(self._products(cells[:1], 0, cells[1:], np.array(self.cell_of(1))).tolist())

    def matrix_product(self, left: Cells, right: Cells) -> Cells:
        """`left @ right`. A matrix of weights is often mostly 0, and those terms are left out."""
        left_zeros = left == self.cell_of(0)
        right_zeros = right == self.cell_of(0)
        if right_zeros.mean() > left_zeros.mean():
            return self.matrix_product(right.swapaxes(-1, -2), left.swapaxes(-1, -2)).swapaxes(-1, -2)
        if left.shape[-1] != right.shape[-2] or np.broadcast(left[..., None], right[..., None, :, :]).size > 4 * LANES:
            raise CannotLower("a product of matrices is large, or their shapes do not fit")
        start = arrays.constant(self, np.zeros((*right.shape[:-2], 1, right.shape[-1])))
        if left_zeros.any():  # 0 times NaN is still NaN, which is how a draw fails.
            start = self._products(start, _lanes(start), right, np.array(self.cell_of(0)))
        factors = np.broadcast_arrays(left[..., None], right[..., None, :, :])
        start = np.broadcast_to(start, factors[0][..., 0, :].shape)
        kept = factors[0] != self.cell_of(0)
        lanes = np.broadcast_to(_lanes(start)[..., None, :], kept.shape)
        return self._products(start, lanes[kept], factors[0][kept], factors[1][kept])

    def call(self, loop: Loop, state: Cells, constants: int, width: int) -> Cells:
        """What a routine gives. `constants` is a node from `contiguous_copy`."""
        node = Node("call", (self.contiguous_copy("state", state), constants), width, (loop,))
        return self.record(node) * LANES + np.arange(width)

    def contiguous_copy(self, buffer: str, cells: Cells) -> int:
        """A copy that lies in one stretch of memory, apart from other buffers."""
        packed = self.pack(cells.ravel().tolist() or [self.cell_of(0)])
        return self.record(Node("copy", (packed,), self.nodes[packed].width, (buffer,)))

    def _products(self, start: Cells, lane: np.ndarray | int, left: Cells, right: Cells) -> Cells:
        parts = [start.ravel(), *(part.ravel() for part in np.broadcast_arrays(lane, left, right))]
        terms = Products(*parts, content=np.concatenate(parts).tobytes())
        self.spend(terms.lane.size)
        sources = np.unique(np.concatenate([terms.start, terms.left, terms.right]) // LANES)
        return self.record(Node("products", tuple(sources.tolist()), start.size, (terms,))) * LANES + _lanes(start)


def _lanes(cells: Cells) -> np.ndarray:
    return np.arange(cells.size).reshape(cells.shape)
