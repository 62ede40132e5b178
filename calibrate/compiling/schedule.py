"""Turns a wide tape into the interpreter's steps: only the numbers that are needed, like operations together.

A gradient is more steps. The tape gives each operation's derivatives, and cotangents are spread back along them.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from ...models.tracing.adjoint import partial_derivatives
from ...models.tracing.arrays import Cells
from ...models.tracing.tape import LANES
from .interpreter import CODES
from .lowering import special_address, special_derivatives, special_name
from .wide_tape import CannotLower, Routine, WideTape

_STORED = ("constant", "load")


@dataclass(frozen=True)
class Schedule:
    """A program's arrays, as `Header` describes them. `routines` keeps alive what the steps' addresses point to."""

    steps: np.ndarray
    places: np.ndarray
    start: np.ndarray
    answers: np.ndarray
    memory_size: int
    cleared: tuple[int, int]
    value: int
    routines: Sequence[Any]


class _Work(NamedTuple):
    """One operation on many numbers. Work of one `level` can be done in any order.

    `places` has a row for the results, and one for each argument. A call has instead the bounds of its three buffers,
    and its node's number as its `address`.
    """

    level: int
    op: str
    places: np.ndarray
    address: int = 0


def make_schedule(tape: WideTape, answers: Cells, given: int, data: int, differentiates: bool) -> Schedule:
    """The steps that compute `answers`, or with `differentiates` the gradient of the one answer.

    Memory holds `given` numbers from each call, `data` more, the constants, what is computed, the cotangents, and the
    loops' scratch.
    """
    return _Scheduler(tape, answers, given, data, differentiates).schedule()


class _Scheduler:
    """Gives each node of a tape its places in memory, and turns the nodes into work."""

    def __init__(self, tape: WideTape, answers: Cells, given: int, data: int, differentiates: bool) -> None:
        self._tape = tape
        self._given = given
        self._data = data
        self._differentiates = differentiates
        roots = np.unique(answers // LANES).tolist()
        one = tape.constant([1])
        self._moving = [number for number in tape.needed_for(roots) if differentiates and tape.varies[number]]
        self._derivatives = {number: self._derivatives_of(number, one) for number in self._moving}
        derivatives = [derivative for pairs in self._derivatives.values() for _, derivative in pairs]
        order = tape.needed_for([*roots, one, *derivatives])

        # Each node's first place in memory, and its level. Levels go in twos, so that a sum can start between them.
        self._base = np.zeros(len(tape.nodes), dtype=np.int64)
        self._level: dict[int, int] = {}
        self._start: list[float] = [np.nan] * data
        for number in order:
            op, args, _, content = tape.nodes[number]
            deepest = max((self._level[arg] for arg in args), default=0)
            self._level[number] = deepest if op == "pack" else deepest + 2
            if op == "load":
                buffer, offset = content
                self._base[number] = given + offset if buffer == "data" else offset
            elif op == "constant":
                self._base[number] = given + len(self._start)
                self._start += content
        self._computed = [number for number in order if tape.nodes[number].op not in (*_STORED, "pack")]
        widths = [tape.nodes[number].width for number in self._computed]
        bounds = np.cumsum([given + len(self._start), *widths])
        self._base[self._computed] = bounds[:-1]
        self._size = bounds[-1]
        self._answers = self._places(answers)
        self._one = self._base[one]

    def schedule(self) -> Schedule:
        work = [each for number in self._computed for each in self._work(number)]
        live = np.zeros(self._size, dtype=bool)
        live[self._answers] = True
        live[self._one] = True
        live[: self._given + self._data] = True
        _mark_needed(work, live)
        back = self._backward(work, live)
        for each in back:
            if each.op == "spread":
                live[each.places[2]] = True
        _mark_needed(work, live)
        return self._assemble([_needed(each, live) for each in work], back, live)

    def _derivatives_of(self, number: int, one: int) -> list[tuple[int, int]]:
        """Each varying argument of a node, with the node's derivative in it. Calls and products go another way."""
        tape = self._tape
        node = self._tape.nodes[number]
        if node.op in (*_STORED, "pack", "call", "products"):
            return []
        if node.op == "copy":
            return [(node.args[0], one)]
        pairs = special_derivatives(tape, number) if node.op == "special" else partial_derivatives(tape, number)
        return [(arg, derivative) for arg, derivative in pairs if tape.varies[arg]]

    def _places(self, cells: Cells) -> np.ndarray:
        return self._base[cells // LANES] + cells % LANES

    def _lanes(self, number: int) -> np.ndarray:
        """The place of each lane of a node."""
        node = self._tape.nodes[number]
        return self._places(np.array(node.data)) if node.op == "pack" else self._base[number] + np.arange(node.width)

    def _work(self, number: int) -> Iterator[_Work]:
        """The work that computes a node."""
        op, args, _, content = self._tape.nodes[number]
        level = self._level[number]
        out = self._lanes(number)
        if op == "products":
            terms = content[0]
            yield _Work(level - 1, "copy", np.array([out, self._places(terms.start)]))
            places = np.array([out[terms.lane], self._places(terms.left), self._places(terms.right)])
            yield _Work(level, "accumulate", _interleaved(places))
        elif op == "call":
            ends = [(self._base[each], self._base[each] + self._tape.nodes[each].width) for each in (number, *args)]
            yield _Work(level, op, np.array(ends), number)
        elif op == "special":
            address = special_address(special_name(content[0]), len(args))
            yield _Work(level, f"special{len(args)}", np.array([out, *map(self._lanes, args)]), address)
        elif op in CODES:
            yield _Work(level, op, np.array([out, *map(self._lanes, args)]))
        else:
            raise CannotLower(f"the interpreter has no {op}")

    def _backward(self, work: Sequence[_Work], live: np.ndarray) -> list[_Work]:
        """The work of the gradient.

        A row that spreads holds an argument, the result whose cotangent it takes, and the derivative between them.
        """
        moves = np.zeros(self._size, dtype=bool)
        moves[: self._given] = True
        for number in set(self._moving).intersection(self._computed):
            moves[self._lanes(number)] = True
        calls = [each for each in work if each.op == "call" and each.address in self._derivatives]
        back = [each for each in calls if live[each.places[0, 0]]]
        for number, pairs in self._derivatives.items():
            node = self._tape.nodes[number]
            out = self._lanes(number)
            edges = [(self._lanes(arg), out, self._lanes(derivative)) for arg, derivative in pairs]
            if node.op == "products":
                terms = node.data[0]
                left = self._places(terms.left)
                right = self._places(terms.right)
                into = out[terms.lane]
                edges = [(self._places(terms.start), out, self._one), (left, into, right), (right, into, left)]
            for edge in edges:
                places = np.array(np.broadcast_arrays(*edge))
                is_needed = moves[places[0]] & live[places[1]]
                back.append(_Work(self._level[number], "spread", places[:, is_needed]))
        return back

    def _assemble(self, work: Sequence[_Work], back: Sequence[_Work], live: np.ndarray) -> Schedule:
        """The schedule of this work, with the numbers that nothing needs squeezed out of memory."""
        place = np.cumsum(live) - 1
        size = int(live.sum())
        # A number's cotangent lies this far after it.
        to_cotangent = size if self._differentiates else 0
        steps = _Steps(size + to_cotangent)

        def call(each: _Work, backward: bool) -> None:
            number = each.address
            if number not in steps.routines:
                loop = self._tape.nodes[number].data[0]
                steps.add_routine(number, loop.routine(number in self._derivatives))
            routine, scratch = steps.routines[number]
            out, state, constants = place[each.places[:, 0]]
            cotangents = [out + to_cotangent, state + to_cotangent, constants + to_cotangent]
            buffers = np.array([[state, constants, out, scratch], [*cotangents, 0]])
            steps.add("call", buffers.T, routine.backward if backward else routine.forward, routine.fixed.ctypes.data)

        levels: dict[tuple[int, str, int], list[_Work]] = defaultdict(list)
        for each in work:
            if each.places.size:
                levels[each.level, each.op, each.address].append(each)
        for (_, op, address), group in sorted(levels.items()):
            if op == "call":
                call(group[0], backward=False)
            else:
                steps.add(op, place[np.hstack([each.places for each in group])], address)

        answers = place[self._answers]
        value = -1
        if self._differentiates:
            (value,) = answers
            answers = to_cotangent + np.arange(self._given)
            steps.add("copy", np.array([[to_cotangent + value], [place[self._one]]]))
        last_first = sorted(back, key=lambda each: (-each.level, each.op))
        for op, group in groupby(last_first, lambda each: each.op):
            if op == "call":
                for each in group:
                    call(each, backward=True)
            else:
                places = place[np.hstack([each.places for each in group])]
                steps.add(op, places + np.array([[to_cotangent], [to_cotangent], [0]]))

        if steps.memory_size >= 2**31:
            raise CannotLower("it needs more memory than a program can address")
        return Schedule(
            steps=np.array(steps.table, dtype=np.int64),
            places=np.concatenate(steps.rows),
            start=np.array(self._start)[live[self._given : self._given + len(self._start)]],
            answers=answers,
            memory_size=steps.memory_size,
            cleared=(size, size + to_cotangent),
            value=int(value),
            routines=[routine for routine, _ in steps.routines.values()],
        )


class _Steps:
    """The interpreter's steps as they are written, with their rows of places and the routines that they call."""

    def __init__(self, memory_size: int) -> None:
        self.table: list[tuple[int, ...]] = []
        self.rows = [np.zeros((0, 4), dtype=np.int32)]
        self.routines: dict[int, tuple[Routine, int]] = {}
        self.memory_size = memory_size
        self._row_count = 0

    def add(self, op: str, places: np.ndarray, address: int = 0, fixed: int = 0) -> None:
        """Add a step that applies `op` to each column of `places`."""
        rows = np.zeros((places.shape[1], 4), dtype=np.int32)
        rows[:, : len(places)] = places.T
        self.rows.append(rows)
        self.table.append((CODES[op], self._row_count, self._row_count + len(rows), address, fixed))
        self._row_count += len(rows)

    def add_routine(self, number: int, routine: Routine) -> None:
        """Keep a node's routine, with the place of its scratch at the end of memory."""
        self.routines[number] = routine, self.memory_size
        self.memory_size += routine.scratch


def _mark_needed(work: Sequence[_Work], live: np.ndarray) -> None:
    """Mark as `live` every place that a live one is computed from."""
    for each in reversed(work):
        if each.op != "call":
            live[each.places[1:, live[each.places[0]]]] = True
        elif live[slice(*each.places[0])].any():
            for first, last in each.places:
                live[first:last] = True


def _needed(work: _Work, live: np.ndarray) -> _Work:
    """The part of some work whose results are live."""
    if work.op == "call":
        return work if live[work.places[0, 0]] else work._replace(places=work.places[:0])
    return work._replace(places=work.places[:, live[work.places[0]]])


def _interleaved(places: np.ndarray) -> np.ndarray:
    """Terms reordered, each sum's first and then each one's second, so that no addition waits for the one before."""
    places = places[:, np.argsort(places[0], kind="stable")]
    rank = np.arange(places.shape[1]) - np.searchsorted(places[0], places[0])
    return places[:, np.argsort(rank, kind="stable")]
