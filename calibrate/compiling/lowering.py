"""Reads a whole graph onto a wide tape, with its loops and SciPy's special functions as calls of machine code."""

from functools import cache
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.compile.ops import ViewOp
from pytensor.raise_op import CheckAndRaise
from pytensor.scalar import Add
from pytensor.scan.op import Scan
from pytensor.tensor.basic import AllocEmpty
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import Elemwise
from pytensor.tensor.extra_ops import CumOp
from pytensor.tensor.math import Dot
from pytensor.tensor.subtensor import AdvancedIncSubtensor, IncSubtensor

from ...models import Tensor
from ...models.ode.op import Solve
from ...models.tracing import arrays, internals
from ...models.tracing.arrays import Cells
from ...models.tracing.fusion import Fused
from ...models.tracing.tape import LANES, Node
from ...models.tracing.trace import Tracer
from .loops import lower_scan, lower_solve
from .wide_tape import CannotLower, WideTape

# Those that priors and likelihoods use. PyTensor has no rewrite that would keep one from overflowing, so nothing is
# lost by calling it as written.
_SPECIAL_FUNCTIONS = (
    *("gammaln", "psi", "erfinv", "erfcinv"),
    *("betainc", "betaincinv", "betainccinv", "gammainc", "gammaincc", "gammaincinv", "gammainccinv"),
)


class StepTracer(Tracer):
    """Traces a graph whose every input is a symbol. It reads through fused operations, and checks that pass."""

    takes_options_as_data = True

    def __call__(self, variable: Tensor) -> Cells:
        cells = super().__call__(variable)
        if unknown := [each for each in self.inputs if not self._is_number(each)]:
            raise CannotLower(f"it reads {unknown[0]}")
        return cells

    def _fold(self, node: Any) -> list[Any] | None:
        if isinstance(node.op, (Fused, Scan, Solve)):  # To run one would be to compile it.
            return None
        if isinstance(node.op, AllocEmpty):
            return [np.zeros([*map(self._number, node.inputs)], node.op.dtype)]
        return super()._fold(node)

    def _is_supported(self, node: Any) -> bool:
        if isinstance(node.op, CheckAndRaise):
            return all(self._is_number(each) and np.all(self._number(each)) for each in node.inputs[1:])
        if _is_rounded(node):
            return False
        if isinstance(node.op, Fused):
            return not node.op.backward
        return type(node.op) is ViewOp or super()._is_supported(node)  # Its subclasses alter the gradient.

    def _evaluate(self, node: Any) -> list[Cells]:
        if isinstance(node.op, CheckAndRaise):
            return [self._cells_of(node.inputs[0])]
        if isinstance(node.op, Fused):
            return node.op.traced.replay(self.tape, [*map(self._cells_of, node.inputs)])
        if isinstance(node.op, Elemwise) and np.broadcast(*map(self._cells_of, node.inputs)).size > LANES:
            raise CannotLower("its arrays are large")
        return super()._evaluate(node)

    def _cells_of(self, variable: Tensor) -> Cells:
        if self._is_number(variable) and np.iscomplexobj(self._number(variable)):
            raise CannotLower("it has complex numbers")
        return super()._cells_of(variable)


def _is_rounded(node: Any) -> bool:
    """Whether the result's type changes it: to PyTensor, True + True is True. A tape knows only float64."""
    made = getattr(node.outputs[0], "dtype", "float64")
    op = node.op
    if isinstance(op, (IncSubtensor, AdvancedIncSubtensor)):
        return not made.startswith("float") and (made == "bool" or node.inputs[1].dtype.startswith("float"))
    return made == "bool" and isinstance(getattr(op, "scalar_op", op), (Add, CumOp, Dot, Blockwise))


class GraphTracer(StepTracer):
    """Traces a whole graph, which may also hold loops, special functions and large products of matrices."""

    tape: WideTape  # pyright: ignore[reportIncompatibleVariableOverride]
    takes_options_as_data = False  # A program is not compiled.

    def _is_supported(self, node: Any) -> bool:
        if isinstance(node.op, Solve):
            return all(map(self._is_number, node.inputs[1:]))
        return isinstance(node.op, Scan) or bool(special_name(node.op)) or super()._is_supported(node)

    def _evaluate(self, node: Any) -> list[Cells]:
        op = node.op
        tape = self.tape
        if isinstance(op, Scan):
            return lower_scan(tape, node, self._cells_of, self._as_constant, StepTracer)
        if isinstance(op, Solve):
            table = lower_solve(tape, op, self._cells_of(node.inputs[0]), *map(self._number, node.inputs[1:]))
            return [table, np.zeros(0, dtype=np.int64)]  # Only `Adjoint` reads the stages, and it is not lowered.
        if isinstance(op, (Dot, Blockwise)):
            return [tape.matrix_product(*map(self._cells_of, node.inputs))]
        if special_name(op):
            operands = np.broadcast_arrays(*map(self._cells_of, node.inputs))
            args = tuple(number for operand in operands for number in arrays.nodes_of(tape, operand))
            number = tape.record(Node("special", args, operands[0].size, (op,)))
            return [np.reshape(tape.cells(number), operands[0].shape)]
        return super()._evaluate(node)

    def _as_constant(self, variable: Tensor) -> Tensor | None:
        return variable.type.make_constant(self._number(variable)) if self._is_number(variable) else None


def special_derivatives(tape: WideTape, number: int) -> list[tuple[int, int]]:
    """Each argument of a special function that varies, with the derivative in it that the operation itself gives."""
    _, args, _, (op,) = tape.nodes[number]
    trace = GraphTracer(tape)
    symbols = [trace.symbol("argument", np.array(tape.cells(arg))) for arg in args]
    varying = [at for at, arg in enumerate(args) if tape.varies[arg]]
    derivatives: Any = pt.grad(op(*symbols).sum(), [symbols[at] for at in varying])
    pairs = zip(varying, derivatives, strict=True)
    return [(args[at], tape.pack(trace(derivative).tolist())) for at, derivative in pairs]


def special_name(op: Any) -> str | None:
    """SciPy's name for the operation, if it is a special function that the interpreter calls."""
    spec = getattr(op.scalar_op, "nfunc_spec", None) if isinstance(op, Elemwise) else None
    name = spec[0].removeprefix("scipy.special.") if spec else None
    return name if name in _SPECIAL_FUNCTIONS else None


@cache
def special_address(name: str, arguments: int) -> int:
    """The address of a special function's C version."""
    address = internals.special_function_address(name, arguments)
    if address is None:
        raise CannotLower(f"SciPy does not export {name}")
    return address
