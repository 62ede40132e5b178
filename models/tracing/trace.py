"""Reads PyTensor expressions onto a tape."""

from collections.abc import Callable, Iterable
from functools import partial, reduce
from itertools import accumulate
from math import log
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.compile.builders import OpFromGraph
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import toposort
from pytensor.tensor.basic import (
    Alloc,
    ExtractDiag,
    Join,
    MakeVector,
    ScalarFromTensor,
    Split,
    TensorFromScalar,
)
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import CAReduce, DimShuffle, Elemwise
from pytensor.tensor.extra_ops import CumOp, Repeat
from pytensor.tensor.math import Dot
from pytensor.tensor.reshape import JoinDims, SplitDims
from pytensor.tensor.shape import Reshape, Shape, SpecifyShape
from pytensor.tensor.subtensor import (
    AdvancedIncSubtensor,
    AdvancedSubtensor,
    IncSubtensor,
    Subtensor,
)
from pytensor.tensor.type import TensorType

from ...core.notices import fault
from ..errors import ModelError
from ..model import Tensor
from . import arrays, internals
from .arrays import Cells
from .lookup import Lookup, trace_lookup
from .tape import COMPARISONS, FUNCTIONS, Tape

# These only move the elements of their first input, so they can be run on its cells.
_MOVES = (
    DimShuffle,
    Subtensor,
    AdvancedSubtensor,
    Reshape,
    SpecifyShape,
    Split,
    ExtractDiag,
    Repeat,
    JoinDims,
    SplitDims,
)
_UPDATES = (IncSubtensor, AdvancedIncSubtensor)


class Untraceable(ModelError):
    """An expression may be sound, but a tape cannot hold it."""


class Tracer:
    """Gives the cells of any expression.

    What depends on neither time nor state is traced back as far as it can be, or to `boundary`. The variables where
    that stops are the `inputs`: PyTensor computes them, and they reach the solver end to end in one vector.
    """

    takes_options_as_data = False
    """Whether the numbers that come from a model's options are `inputs` too, which keeps them out of compiled code."""

    def __init__(self, tape: Tape, boundary: Iterable[Tensor] = ()) -> None:
        self.tape = tape
        self.inputs: list[Tensor] = []
        self.input_size = 0
        self._cells: dict[Tensor, Cells] = {}
        self._numbers: dict[Tensor, Any] = {}
        self._dynamic: set[Tensor] = set()
        self._from_options: set[Tensor] = set()
        self._followed: dict[Tensor, bool] = dict.fromkeys(boundary, False)

    def symbol(self, name: str, cells: Cells) -> Tensor:
        """A variable that stands for cells which may vary with time or state."""
        variable = TensorType("float64", cells.shape)(name)
        self.assign(variable, cells)
        return variable

    def assign(self, variable: Tensor, cells: Cells) -> None:
        """Make an input of the graph such a symbol."""
        self._cells[variable] = cells
        self._dynamic.add(variable)

    def __call__(self, variable: Tensor) -> Cells:
        """Record an expression on the tape, and give its cells."""
        self._classify(variable)
        stack = [variable]
        while stack:
            top = stack[-1]
            if self._followed.get(top) and top not in self._cells and not self._is_number(top):
                waiting = [x for x in top.owner.inputs if self._followed.get(x) and not self._is_traced(x)]
                if waiting:
                    stack += waiting
                    continue
                self._trace(top.owner)
            stack.pop()
        return self._cells_of(variable)

    def _classify(self, variable: Tensor) -> None:
        """Decide which new nodes to follow, and compute those that are constant."""
        for node in toposort([variable], blockers=self._followed):
            if node.outputs[0] in self._followed:
                continue
            follow = False
            if all(map(self._is_number, node.inputs)) and (numbers := self._fold(node)) is not None:
                self._numbers.update(zip(node.outputs, numbers, strict=True))
                if any(map(self._is_from_option, node.inputs)):
                    self._from_options.update(node.outputs)
            elif self._dynamic.intersection(node.inputs):
                self._dynamic.update(node.outputs)
                follow = True
            else:
                readable = all(self._is_number(x) or self._followed.get(x) or _has_shape(x) for x in node.inputs)
                follow = readable and self._is_supported(node)
            self._followed.update(dict.fromkeys(node.outputs, follow))
            if follow and isinstance(node.op, Shape):
                self._numbers[node.outputs[0]] = np.array(self(node.inputs[0]).shape, dtype=np.int64)

    def _fold(self, node: Any) -> list[Any] | None:
        """The outputs of a node whose inputs are all numbers, or None if it is to be traced all the same."""
        return perform(node, [*map(self._number, node.inputs)])

    def _is_number(self, variable: Tensor) -> bool:
        return isinstance(variable, Constant) or variable in self._numbers

    def _is_from_option(self, variable: Tensor) -> bool:
        return is_chosen(variable) or variable in self._from_options

    def _is_option_data(self, number: Tensor) -> bool:
        """Whether a number is kept out of the code. Zeros and ones stay in, since they switch whole terms off."""
        is_wanted = self.takes_options_as_data and self._is_from_option(number) and number.dtype == "float64"
        return is_wanted and not np.isin(self._number(number), (0, 1)).all()

    def _add_input(self, variable: Tensor) -> Cells:
        """Leave a variable to PyTensor, and give the cells that load it."""
        cells = arrays.load(self.tape, "inputs", self.input_size, variable.type.shape, 0)
        self.inputs.append(variable)
        self.input_size += cells.size
        return cells

    def _is_traced(self, variable: Tensor) -> bool:
        return variable in self._cells or self._is_number(variable)

    def _number(self, variable: Tensor) -> Any:
        return variable.data if isinstance(variable, Constant) else self._numbers[variable]

    def _cells_of(self, variable: Tensor) -> Cells:
        """The cells of a variable that has been traced, or that is a number or an input."""
        if variable not in self._cells:
            if self._is_number(variable) and self._is_option_data(variable):
                self._cells[variable] = self._add_input(pt.constant(np.asarray(self._number(variable))))
            elif self._is_number(variable):
                self._cells[variable] = arrays.constant(self.tape, self._number(variable))
            elif _has_shape(variable):
                self._cells[variable] = self._add_input(variable)
            else:
                raise Untraceable(fault("compiling.unknown_shape", variable=str(variable)))
        return self._cells[variable]

    def _is_supported(self, node: Any) -> bool:
        if isinstance(node.op, OpFromGraph):
            return bool(self._dynamic.intersection(node.inputs))
        return is_supported(node, self._is_number)

    def _trace(self, node: Any) -> None:
        """Record a node whose inputs have been traced."""
        if not self._is_supported(node):
            raise Untraceable(fault("compiling.unsupported_operation", operation=str(node.op)))
        try:
            made = self._evaluate(node)
        except ModelError:
            raise
        except (ValueError, IndexError, AssertionError) as error:
            raise ModelError(fault("compiling.shapes_differ", operation=str(node.op), error=str(error))) from error
        for output, cells in zip(node.outputs, made, strict=True):
            self._cells[output] = np.asarray(cells, dtype=np.int64)

    def _evaluate(self, node: Any) -> list[Cells]:
        """The cells of each of a supported node's outputs."""
        op = node.op
        tape = self.tape
        if isinstance(op, OpFromGraph):
            return [self(output) for output in op.fgraph.bind(node.inputs)]
        first = self._cells_of(node.inputs[0])
        others = node.inputs[1:]
        if isinstance(op, _MOVES):
            return perform(node, [first, *map(self._number, others)])
        if isinstance(op, Lookup):
            return [trace_lookup(tape, first, *map(self._number, others))]
        if isinstance(op, Alloc):
            return [np.broadcast_to(first, [int(self._number(size)) for size in others])]
        if isinstance(op, _UPDATES):
            return [self._update(node, first)]
        operands = [first, *map(self._cells_of, others)]
        if isinstance(op, Elemwise):
            return [_trace_elementwise(tape, type(op.scalar_op).__name__.lower(), operands)]
        if isinstance(op, CAReduce):
            axes = tuple(range(first.ndim) if op.axis is None else op.axis)
            return [arrays.reduction(tape, _REDUCTIONS[type(op.scalar_op).__name__], first, axes)]
        if isinstance(op, CumOp):
            parts = np.split(first, first.shape[op.axis], op.axis)
            running = accumulate(parts, partial(arrays.elementwise, tape, op.mode))
            return [np.concatenate([*running], op.axis)]
        if isinstance(op, Join):
            return [np.concatenate(operands, op.axis)]
        if isinstance(op, MakeVector):
            return [np.array(operands)]
        if isinstance(op, (Dot, Blockwise)):
            return [arrays.matrix_product(tape, *operands)]
        return [first]

    def _update(self, node: Any, array: Cells) -> Cells:
        """An array with a part of it set, or added to."""
        op = node.op
        index = internals.subtensor_index(op, [*map(self._number, node.inputs[2:])])
        positions = np.arange(array.size).reshape(array.shape)[index]
        values = self._cells_of(node.inputs[1])
        if not op.set_instead_of_inc:
            if not getattr(op, "ignore_duplicates", False):
                return arrays.add_at(self.tape, array, positions, values)
            values = arrays.elementwise(self.tape, "add", np.asarray(array[index]), values)
        updated = array.copy()
        updated[index] = values
        return updated


def is_supported(node: Any, is_number: Callable[[Tensor], bool]) -> bool:
    """Whether a tape can hold this node, given which variables are known numbers."""
    op = node.op
    if isinstance(op, Elemwise):
        name = type(op.scalar_op).__name__.lower()
        given = node.inputs[0].dtype
        made = node.outputs[0].dtype
        if not type(op.scalar_op).__module__.startswith("pytensor."):  # Another's operation may share a name.
            return False
        if name in ("and", "or", "invert"):
            return made == "bool"
        if name == "cast":
            return made == "float64" or given in ("bool", made)
        return name in _ELEMENTWISE
    if isinstance(op, CAReduce):
        name = type(op.scalar_op).__name__
        return name in _REDUCTIONS and (name not in ("AND", "OR") or node.inputs[0].dtype == "bool")
    if isinstance(op, (*_MOVES, Alloc, Lookup, *_UPDATES)):
        operands = 2 if isinstance(op, _UPDATES) else 1
        return all(map(is_number, node.inputs[operands:]))
    if isinstance(op, Blockwise):
        return isinstance(op.core_op, Dot)
    return isinstance(op, (Join, MakeVector, Dot, CumOp, Shape, ScalarFromTensor, TensorFromScalar))


def _has_shape(variable: Tensor) -> bool:
    return isinstance(variable.type, TensorType) and None not in variable.type.shape


def perform(node: Any, inputs: list[Any]) -> list[Any]:
    """A node's outputs for these inputs, from its operation's Python implementation."""
    storage: list[list[Any]] = [[None] for _ in node.outputs]
    node.op.perform(node, inputs, storage)
    return [slot[0] for slot in storage]


# PyTensor's elementwise operations and reductions, written in the tape's few.

type _Formula = Callable[..., Cells]

_REDUCTIONS = {"Add": "add", "Mul": "mul", "Maximum": "max", "Minimum": "min", "AND": "min", "OR": "max"}


def _same(op: str) -> _Formula:
    return lambda do, *args: do(op, *args)


def _sign(do: _Formula, x: Cells) -> Cells:
    return do("sub", do("lt", 0, x), do("lt", x, 0))


# By the lower-case name of PyTensor's scalar operation.
_ELEMENTWISE: dict[str, _Formula] = {
    **{op: _same(op) for op in (*FUNCTIONS, *COMPARISONS, "sub", "neg", "sqrt", "sigmoid", "softplus")},
    **{name.lower(): lambda do, *args, op=op: reduce(partial(do, op), args) for name, op in _REDUCTIONS.items()},
    "truediv": _same("div"),
    "neq": _same("ne"),
    "switch": _same("select"),
    "gt": lambda do, a, b: do("lt", b, a),
    "ge": lambda do, a, b: do("le", b, a),
    "invert": lambda do, x: do("sub", 1, x),
    "isnan": lambda do, x: do("ne", x, x),
    "clip": lambda do, x, low, high: do("select", do("lt", x, low), low, do("min", x, high)),
    "sqr": lambda do, x: do("mul", x, x),
    "reciprocal": lambda do, x: do("div", 1, x),
    "exp2": lambda do, x: do("pow", 2, x),
    "log2": lambda do, x: do("div", do("log", x), log(2)),
    "log10": lambda do, x: do("div", do("log", x), log(10)),
    "sign": _sign,
    "abs": lambda do, x: do("mul", x, _sign(do, x)),
    "identity": lambda do, x: x,
    "cast": lambda do, x: x,
    "second": lambda do, like, x: np.broadcast_arrays(like, x)[1],
}


def _trace_elementwise(tape: Tape, name: str, operands: list[Cells]) -> Cells:
    """The cells of the elementwise operation that PyTensor knows by this name."""

    def do(op: str, *args: Cells | float) -> Cells:
        cells = [arg if isinstance(arg, np.ndarray) else arrays.constant(tape, arg) for arg in args]
        return arrays.elementwise(tape, op, *cells)

    return _ELEMENTWISE[name](do, *operands)


# Numbers from a model's options are marked, so that a loop can take them as data and be compiled once.

_OPTION_MARK = "chosen option"


class Chosen(float):
    """An option's value, or what Python's arithmetic makes of it.

    It is a float, and in a graph a plain constant with a mark. Whatever loses the mark only costs a compilation.
    """

    __slots__ = ()


def _keeping_mark(operation: Callable[..., Any]) -> Callable[..., Any]:
    def method(*operands: Any) -> Any:
        if isinstance(operands[-1], np.generic):  # As beside a plain float, NumPy's rules hold.
            return NotImplemented
        result = operation(*operands)
        return Chosen(result) if type(result) is float else result

    return method


for _name in ("add", "radd", "sub", "rsub", "mul", "rmul", "truediv", "rtruediv", "pow", "rpow", "neg"):
    setattr(Chosen, f"__{_name}__", _keeping_mark(getattr(float, f"__{_name}__")))


def _as_constant(value: Chosen, name: str | None = None, ndim: int | None = None, **options: Any) -> Any:
    return pt.constant(np.asarray(value, options.get("dtype") or np.float64), _OPTION_MARK, ndim)


internals.register_as_tensor(Chosen, _as_constant)


def is_chosen(variable: Any) -> bool:
    """Whether a variable is the constant that a `Chosen` became."""
    return isinstance(variable, Constant) and variable.name == _OPTION_MARK
