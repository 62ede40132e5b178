"""Lowers a graph to a program for one interpreter, so that new targets, priors and options compile nothing.

Only the inside of a loop becomes machine code: the step of a `scan`, or the rates of an ODE.
"""

import warnings
from collections import OrderedDict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import inf
from typing import Any

import numpy as np
from pytensor.graph.traversal import toposort

from ...core.notices import fault, warning
from ...models import Tensor
from ...models.tracing import arrays
from ...models.tracing.caching import is_plain
from ...models.tracing.tape import STATE
from ...models.tracing.trace import Untraceable
from ..runtime.progress import counted_as_compiling
from . import FallbackWarning
from .c_functions import NOT_FINITE, call, compiling
from .fingerprint import fingerprint, foreign_operations
from .interpreter import Header, interpreter
from .lowering import GraphTracer
from .schedule import Schedule, make_schedule
from .wide_tape import CannotLower, WideTape

# PyTensor is quicker than the interpreter on large arrays, once it has compiled each operation. So a program may
# compute only so many numbers: more if it will run on few draws, and more for each operation of its graph.
BUDGET = 100_000
BUDGET_FOR_FEW_DRAWS = 500_000
_BUDGET_PER_OPERATION = 200

_MOST_KEPT = 32
_recent: OrderedDict[str, "Program | None"] = OrderedDict()


@dataclass(frozen=True)
class Program:
    """A graph as steps for the interpreter.

    Attributes:
        key: Identifies what it computes, in any process.
        function: The interpreter's C function.
        schedule: The steps, and the memory that they start from.
        given: How many numbers each call gives.
        shapes: The shapes of the graph's outputs.
    """

    key: str
    function: Any
    schedule: Schedule
    given: int
    shapes: Sequence[tuple[int, ...]]

    def with_data(self, data: np.ndarray) -> "Program":
        """The same steps, with these values for the graph's second input."""
        start = np.concatenate([data, self.schedule.start[len(data) :]])
        return replace(self, schedule=replace(self.schedule, start=start))

    def run(self, rows: np.ndarray, answers: np.ndarray) -> None:
        """Fill a row of `answers` for each row. Both are contiguous."""
        header = self.header()
        if self.schedule.value < 0:
            codes = [call(self.function, len(rows), rows, answers, 0, header)]
        else:  # A gradient is taken one row at a time.
            value = np.empty(1)
            codes = [call(self.function, 1, *pair, value, header) for pair in zip(rows, answers, strict=True)]
        if set(codes) - {0, NOT_FINITE}:
            raise MemoryError(fault("compiling.no_memory", numbers=self.schedule.memory_size))

    def header(self) -> np.ndarray:
        """The function's last argument. It points into the program, which must outlive it."""
        plan = self.schedule
        header = Header(
            steps=plan.steps.ctypes.data,
            places=plan.places.ctypes.data,
            start=plan.start.ctypes.data,
            answers=plan.answers.ctypes.data,
            step_count=len(plan.steps),
            start_size=len(plan.start),
            width=len(plan.answers),
            given=self.given,
            memory_size=plan.memory_size,
            cleared_from=plan.cleared[0],
            cleared_to=plan.cleared[1],
            value=plan.value,
        )
        return np.array(header, dtype=np.int64)


@compiling
def lower(
    inputs: Sequence[Tensor], outputs: Sequence[Tensor], differentiates: bool = False, budget: int = BUDGET
) -> Program | None:
    """A graph as a program, or None if it is left to PyTensor.

    Args:
        inputs: Vectors: what each call gives, and then any data.
        outputs: What the program computes.
        differentiates: Whether the one output is a log density, and the program's answers are its gradient.
        budget: How many numbers the program may compute, beside an allowance for each operation.
    """
    if is_plain() or foreign_operations(outputs):
        return None
    with counted_as_compiling():
        key = fingerprint(inputs, outputs, f"program {differentiates} {budget}")
        if key not in _recent:
            try:
                _recent[key] = _write_program(key, inputs, outputs, differentiates, budget)
            except (CannotLower, Untraceable):
                _recent[key] = None
            except Exception as error:
                # If the fault is the model's, PyTensor will meet it too, and name it. If it is ours, the fit goes on.
                notice = warning("compiling.unexpected_fallback", kind=type(error).__name__, error=str(error))
                warnings.warn(FallbackWarning(notice), stacklevel=1)
                _recent[key] = None
            if len(_recent) > _MOST_KEPT:
                _recent.popitem(last=False)
        _recent.move_to_end(key)
        return _recent[key]


def _write_program(
    key: str, inputs: Sequence[Tensor], outputs: Sequence[Tensor], differentiates: bool, budget: int
) -> Program:
    operations = len(list(toposort(outputs)))
    tape = WideTape(budget + _BUDGET_PER_OPERATION * operations)
    trace = GraphTracer(tape)
    for variable, buffer, varies in zip(inputs, ("given", "data"), (STATE, 0), strict=False):
        trace.assign(variable, arrays.load(tape, buffer, 0, variable.type.shape, varies))
    parts = [trace(output) for output in outputs]
    tape.budget = inf
    given = inputs[0].type.shape[0]
    data = inputs[1].type.shape[0] if len(inputs) > 1 else 0
    answers = np.concatenate([part.ravel() for part in parts])
    plan = make_schedule(tape, answers, given, data, differentiates)
    return Program(key, interpreter(), plan, given, [part.shape for part in parts])
