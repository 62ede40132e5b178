"""A flat record of arithmetic on short rows of numbers, which is easy to differentiate and to compile.

A node is a row of numbers, its lanes, that are handled at once. A cell names one number of one node, so
that indexing, stacking and reshaping are only rearrangements of cells, and cost nothing when the model runs.
"""

from collections.abc import Callable, Container, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

# The most lanes that any node has. A cell is its node's number times this, plus its lane.
LANES = 2**20

# What a node varies with, as bits. A node with neither is computed once for a whole solve.
TIME = 1
STATE = 2

COMPARISONS = {"lt": np.less, "le": np.less_equal, "eq": np.equal, "ne": np.not_equal}
FUNCTIONS = ("exp", "log", "log1p", "expm1", "sin", "cos", "tanh", "erfc", "pow")

# What each lane-by-lane operation computes. Constants are folded with these.
NUMPY_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "neg": np.negative,
    "sqrt": np.sqrt,
    "max": np.maximum,
    "min": np.minimum,
    "select": np.where,
    **COMPARISONS,
    **{name: getattr(special if name == "erfc" else np, name) for name in FUNCTIONS},
}


class Node(NamedTuple):
    """An operation on earlier nodes, `args`, that gives `width` numbers.

    `data` is a constant's values, a load's buffer and offset, or the cells that a pack gathers.
    """

    op: str
    args: tuple[int, ...]
    width: int
    data: tuple[Any, ...] = ()


class Tape:
    """Nodes in an order in which they can be computed. Equal nodes are one node, and constants are folded."""

    is_wide = False
    """Whether a node holds a whole array, for an interpreter, rather than a row that fits a processor's registers."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.varies: list[int] = []
        self.composites: dict[int, tuple[str, tuple[int, ...]]] = {}
        """The function and arguments of a node that took several operations to write, such as a sigmoid."""
        self._number: dict[Node, int] = {}

    def record(self, node: Node, varies: int = 0) -> int:
        """The node's number. It is added to the tape unless an equal one is there."""
        if node not in self._number:
            for arg in node.args:
                varies |= self.varies[arg]
            self._number[node] = len(self.nodes)
            self.nodes.append(node)
            self.varies.append(varies)
        return self._number[node]

    def constant(self, values: Iterable[float]) -> int:
        """The node that holds these numbers."""
        data = tuple(map(float, values))
        return self.record(Node("constant", (), len(data), data))

    def cell_of(self, value: float) -> int:
        """The cell that holds this number."""
        return self.constant([value]) * LANES

    def value_of(self, cell: int) -> float | None:
        """The cell's value, if it is a constant."""
        node = self.nodes[cell // LANES]
        return node.data[cell % LANES] if node.op == "constant" else None

    def load(self, buffer: str, offset: int, width: int, varies: int) -> int:
        """The node that reads `width` numbers from one of a kernel's buffers."""
        return self.record(Node("load", (), width, (buffer, offset)), varies)

    def cells(self, number: int) -> Sequence[int]:
        """A node's cells, traced back through any pack to where they were computed."""
        node = self.nodes[number]
        if node.op == "pack":
            return node.data
        if node.op == "constant":
            return [self.cell_of(value) for value in node.data]
        return range(number * LANES, number * LANES + node.width)

    def pack(self, cells: Sequence[int]) -> int:
        """The node whose lanes are these cells."""
        sources = tuple(dict.fromkeys(cell // LANES for cell in cells))
        if all(self.nodes[source].op == "constant" for source in sources):
            return self.constant(self.nodes[cell // LANES].data[cell % LANES] for cell in cells)
        if self.nodes[sources[0]].width == len(cells) and list(cells) == list(self.cells(sources[0])):
            return sources[0]
        return self.record(Node("pack", sources, len(cells), tuple(cells)))

    def total(self, number: int) -> int:
        """The sum of a node's lanes."""
        node = self.nodes[number]
        if node.op == "constant":
            return self.constant([sum(node.data)])
        return number if node.width == 1 else self.record(Node("total", (number,), 1))

    def apply(self, op: str, *args: int) -> int:
        """An operation, lane by lane, on nodes of one width. Comparisons give 0 or 1."""
        nodes = [self.nodes[arg] for arg in args]
        if all(node.op == "constant" for node in nodes):
            with np.errstate(all="ignore"):
                return self.constant(NUMPY_FUNCTIONS[op](*(np.array(node.data) for node in nodes)))
        # For each argument, the one number that fills all its lanes, if there is one.
        uniform = [node.data[0] if node.op == "constant" and len(set(node.data)) == 1 else None for node in nodes]
        match op, *uniform:
            case ("add" | "sub", _, 0) | ("mul" | "div" | "pow", _, 1) | ("mul" | "div", 0, _):
                return args[0]
            case ("add", 0, _) | ("mul", 1, _) | ("mul", _, 0):
                return args[1]
            case ("sub", 0, _):
                return self.apply("neg", args[1])
            case ("pow", _, 2):
                return self.apply("mul", args[0], args[0])
            case ("select", float(condition), _, _):
                return args[1] if condition else args[2]
            case ("select", *_) if args[1] == args[2]:
                return args[1]
        return self.record(Node(op, args, nodes[0].width))

    def needed_for(self, roots: Iterable[int], given: Container[int] = ()) -> list[int]:
        """The roots and all that they are computed from, arguments first, looking no further back than `given`."""
        order: dict[int, None] = {}
        for root in roots:
            stack = [root]
            while stack:
                number = stack[-1]
                args = () if number in given else self.nodes[number].args
                waiting = [arg for arg in args if arg not in order]
                if waiting:
                    stack.extend(reversed(waiting))
                else:
                    order[stack.pop()] = None
        return list(order)

    def invariants(self, roots: Iterable[int]) -> list[int]:
        """What the roots need at every step that depends on the inputs alone, so can be computed once and kept."""
        fixed = {number for number, varies in enumerate(self.varies) if not varies}
        return [node for node in self.needed_for(roots, fixed) if node in fixed and self.nodes[node].op != "constant"]

    def replay(self, other: "Tape", roots: Sequence[int], read: Callable[[str, slice], Sequence[int]]) -> list[int]:
        """Record here what another tape computes, and give the roots' cells. `read` gives those of a buffer's part."""
        made: dict[int, int] = {}
        for number in other.needed_for(roots):
            node = other.nodes[number]
            op, args, width, data = node
            if op == "load":
                buffer, offset = data
                made[number] = self.pack(read(buffer, slice(offset, offset + width)))
            elif op == "pack":
                sources = {arg: self.cells(made[arg]) for arg in args}
                made[number] = self.pack([sources[cell // LANES][cell % LANES] for cell in data])
            elif op == "total":
                made[number] = self.total(made[args[0]])
            elif op in NUMPY_FUNCTIONS:
                made[number] = self.apply(op, *(made[arg] for arg in args))
            else:
                made[number] = self.record(node._replace(args=tuple(made[arg] for arg in args)))
        return [cell for root in roots for cell in self.cells(made[root])]

    def listing(self, roots: Sequence[int]) -> str:
        """The computation of the roots as text, which is the same however the tape came to hold it."""
        place = {number: index for index, number in enumerate(self.needed_for(roots))}
        lines = []
        for number in place:
            op, args, width, data = self.nodes[number]
            if op == "pack":
                data = tuple((place[cell // LANES], cell % LANES) for cell in data)
            lines.append((op, [place[arg] for arg in args], width, data))
        return repr((lines, [place[root] for root in roots]))
