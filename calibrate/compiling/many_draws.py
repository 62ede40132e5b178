"""Runs a graph that is written for one draw on many draws, on all cores."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, lru_cache
from math import ceil, prod
from time import perf_counter
from typing import Any, Self

import numba
import numpy as np
import pytensor.tensor as pt

from ...core.errors import NoticeError
from ...core.notices import fault
from ...models import ModelError, Parameters, Query, Tensor
from ...models.gradient import Gradient
from ...models.model import Reused
from ...models.parameters import positions_of
from ...models.tracing.caching import is_plain
from ..runtime.cores import as_finished, available_cores
from ..runtime.progress import count_runs, counted_as_compiling
from . import Route
from .c_functions import DOUBLES, c_function, call, compiling
from .program import BUDGET, BUDGET_FOR_FEW_DRAWS, lower

# Returns the width of the graph's answer, and writes answers only if that is the width expected.
_LOOP = """
def entry(count, given, given_width, answers, width):
    rows = carray(given, (count, given_width))
    out = carray(answers, (count, width))
    for row in range(count):
        try:  # Around the call alone: with a loop inside it, Numba lets errors through.
            answer = graph(rows[row])[0]
        except Exception:
            return -1
        if answer.size != width:
            return answer.size
        for column in range(width):
            out[row, column] = answer[column]
    return width
"""
_LOOP_SIGNATURE = numba.int64(numba.int64, DOUBLES, numba.int64, DOUBLES, numba.int64)
# A shorter piece of work costs as much to hand out as to do.
_SECONDS_WORTH_A_THREAD = 0.01
_PARAMETERS = "the parameters"

type Graph = Callable[..., Tensor | Mapping[str, Tensor]]


class BatchFunction:
    """A graph for one draw, compiled to run on many.

    It takes rows that hold the parameters `names`, and then each input of `shapes`, flattened. It gives what the graph
    gives, an array or a dict of them, with a row for each draw.
    """

    @compiling
    @counted_as_compiling()
    def __init__(
        self,
        graph: Graph,
        names: Sequence[str],
        shapes: Mapping[str, tuple[int, ...]] | None = None,
        budget: int = BUDGET,
    ) -> None:
        shapes = shapes or {}
        self._given_width = len(names) + sum(prod(shape) for shape in shapes.values())
        row = pt.tensor("row", shape=(self._given_width,), dtype="float64")
        inputs = _inputs_in(row, len(names), shapes)
        answer = graph(Parameters(names, row[: len(names)] if shapes else row), **inputs)
        self._keys = list(answer) if isinstance(answer, Mapping) else None
        answers = answer.values() if isinstance(answer, Mapping) else [answer]
        parts: list[Any] = [pt.as_tensor(part) for part in answers]
        self._width: int | None = None
        self._rows_worth_a_thread = 0
        self._program = lower([row], parts, isinstance(graph, Gradient), budget)
        if isinstance(graph, Gradient):
            # The gradient is in the whole row, and so begins with the parameters'.
            self._keys = [_PARAMETERS, *shapes]
            self._shapes = [(len(names),), *shapes.values()]
            self._width = self._given_width
            if not self._program:
                self._function = c_function(_LOOP, _LOOP_SIGNATURE, [row], [_flatten([pt.grad(parts[0], row)])])
        elif self._program:
            self._shapes = self._program.shapes
            self._width = sum(map(prod, self._shapes))
        else:
            self._shapes = [part.type.shape for part in parts]
            self._function = c_function(_LOOP, _LOOP_SIGNATURE, [row], [_flatten(parts)])

    @property
    def route(self) -> Route:
        """Whether it runs as a program, or was left to PyTensor."""
        return "program" if self._program else "pytensor"

    def __call__(self, rows: np.ndarray, are_new_runs: bool = True) -> Any:
        rows = np.ascontiguousarray(rows, dtype=np.float64)
        if rows.ndim != 2 or rows.shape[1] != self._given_width or not len(rows):
            raise NoticeError(fault("compiling.rows_shape", width=self._given_width, shape=rows.shape))
        if self._width is None:
            self._width = self._run(rows[:1], np.empty((1, 0)))
        answers = np.empty((len(rows), self._width))
        size = max(16, ceil(len(rows) / (8 * available_cores())), self._rows_worth_a_thread)
        chunks = [slice(start, start + size) for start in range(0, len(rows), size)]

        def fill(chunk: slice) -> int:
            began = perf_counter()
            width = self._run(rows[chunk], answers[chunk])
            seconds_a_row = max(perf_counter() - began, 1e-9) / len(rows[chunk])
            self._rows_worth_a_thread = int(_SECONDS_WORTH_A_THREAD / seconds_a_row)
            count_runs(len(rows[chunk]) if are_new_runs else 0)
            return width

        widths = {width for _, width in as_finished(fill, chunks)} if len(chunks) > 1 else {fill(chunks[0])}
        if widths != {self._width}:
            raise ModelError(fault("compiling.shape_varies"))
        return self._unpack(answers)

    def _run(self, rows: np.ndarray, answers: np.ndarray) -> int:
        """Fill a row of `answers` for each row, if they are as wide as the graph's answer, and give that width."""
        if self._program:
            self._program.run(rows, answers)
            return answers.shape[1]
        width = call(self._function, len(rows), rows, rows.shape[1], answers, answers.shape[1])
        if width < 0:
            raise ModelError(fault("compiling.failed_running"))
        return width

    def _unpack(self, answers: np.ndarray) -> Any:
        """Flat answers, in the shapes and under the names that the graph gave them."""
        parts = []
        start = 0
        for shape in self._shapes:
            if None in shape:
                shape = tuple(answers[0, start : start + len(shape)].astype(int))
                start += len(shape)
            parts.append(answers[:, start : start + prod(shape)].reshape(len(answers), *shape))
            start += prod(shape)
        return parts[0] if self._keys is None else dict(zip(self._keys, parts, strict=True))


class ParameterDraws:
    """The `Draws` that a model's `results` receives, where its methods are described."""

    def __init__(self, names: Sequence[str], values: np.ndarray) -> None:
        self._names = list(names)
        self._positions = positions_of(names)
        self._values = values
        self._reused: set[Reused] = set()

    def __len__(self) -> int:
        return len(self._values)

    def __getitem__(self, name: str) -> np.ndarray:
        return self._values[:, self._column(name)].copy()

    def take(self, rows: np.ndarray) -> Self:
        return type(self)(self._names, self._values[rows])

    def replace(self, /, **values: float | np.ndarray) -> Self:
        changed = self._values.copy()
        for name, value in values.items():
            column = self._column(name)
            try:
                changed[:, column] = value
            except ValueError:
                expected = changed[:, column].shape
                raise ModelError(
                    fault("compiling.replacement_shape", name=name, shape=np.shape(value), expected=expected)
                ) from None
        return type(self)(self._names, changed)

    def evaluate(self, graph: Graph, /, **inputs: float | np.ndarray) -> Any:
        arrays = {name: np.full(len(self), value) if np.ndim(value) == 0 else value for name, value in inputs.items()}
        shapes = {name: np.shape(array) for name, array in arrays.items()}
        for name, shape in shapes.items():
            if shape[0] != len(self):
                raise ModelError(fault("compiling.input_rows", name=name, rows=shape[0], draws=len(self)))
        build = _build if isinstance(graph, Reused) else _build.__wrapped__
        shapes_in_a_draw = tuple((name, shape[1:]) for name, shape in shapes.items())
        function = build(graph, tuple(self._names), shapes_in_a_draw, is_plain())
        rows = np.hstack([self._values, *(np.reshape(array, (len(self), -1)) for array in arrays.values())])
        distinct, places = _distinct(rows) if self._has_repeats else (rows, slice(None))
        # A graph that is called again and again, as for each step of a solve, counts as one run of each draw.
        answer = function(distinct, are_new_runs=not (isinstance(graph, Reused) and graph in self._reused))
        if isinstance(graph, Reused):
            self._reused.add(graph)
        return {key: part[places] for key, part in answer.items()} if isinstance(answer, dict) else answer[places]

    def simulate(self, queries: Sequence[Query]) -> np.ndarray:
        raise ModelError(fault("compiling.not_a_simulator"))

    @cached_property
    def _has_repeats(self) -> bool:
        """Whether any work could be saved. Only rows with the same parameters can be the same."""
        return len(_distinct(self._values)[0]) < len(self)

    def _column(self, name: str) -> np.ndarray:
        if name not in self._positions:
            raise ModelError(fault("models.unknown_parameter", name=name))
        return self._positions[name]


def _inputs_in(row: Tensor, start: int, shapes: Mapping[str, tuple[int, ...]]) -> dict[str, Tensor]:
    """The graph's inputs, which lie end to end in a row from `start` on."""
    inputs = {}
    for name, shape in shapes.items():
        end = start + prod(shape)
        inputs[name] = pt.specify_shape(row[start:end].reshape(shape), shape) if shape else row[start]
        start = end
    return inputs


def _flatten(parts: Sequence[Tensor]) -> Tensor:
    """The parts in one vector. One whose shape is known only at run time has its shape in front."""
    pieces = []
    for part in parts:
        if None in part.type.shape:
            pieces.append(part.shape)
        pieces.append(part)
    return pt.concatenate([piece.astype("float64").ravel() for piece in pieces])


@lru_cache(32)
def _build(graph: Graph, names: Sequence[str], shapes: Sequence[tuple[str, Any]], _is_plain: bool) -> BatchFunction:
    return BatchFunction(graph, list(names), dict(shapes), BUDGET_FOR_FEW_DRAWS)


def _distinct(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray | slice]:
    """Each row once, and where to find each of the given rows among them. Resampling repeats many draws."""
    bits = np.ascontiguousarray(rows, dtype=np.float64).view(np.uint64)
    odd_factors = np.random.default_rng(0).integers(2**63, size=bits.shape[1], dtype=np.uint64) | np.uint64(1)
    hashes = (bits ^ (bits >> np.uint64(32))) @ odd_factors
    _, first, places = np.unique(hashes, return_index=True, return_inverse=True)
    if len(first) > 0.95 * len(rows) or not np.array_equal(bits[first[places]], bits):
        return rows, slice(None)
    return rows[first], places
