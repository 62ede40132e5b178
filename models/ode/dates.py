"""Finds the dates at which a rate switches or bends, so that the solver can land on them.

A step across such a date loses the solver's order, and hides the date from the gradient. Nobody has to declare them:
where the equations compare two things that are straight lines in time, piece by piece, the lines cross at a date.
A series compares its time with each of its dates.
"""

from collections.abc import Sequence
from itertools import product

from ..tracing.tape import COMPARISONS, LANES, TIME, Tape

# A slope and an intercept, as nodes of one lane.
type Line = tuple[int, int]

_MOST_PIECES = 256
_COMPARING = ("search", "max", "min", *COMPARISONS)


def switch_dates(tape: Tape, derivatives: Sequence[int]) -> list[int]:
    """Nodes that hold every date where the derivatives may not be smooth, and perhaps a few harmless others."""
    do = tape.apply
    zero = tape.constant([0])
    one = tape.constant([1])
    lines: dict[int, list[Line]] = {}
    dates: dict[int, None] = {}

    def lines_of(cell: int) -> list[Line]:
        """The lines that a cell follows at one time or another; none if it is curved, or depends on the state."""
        return lines.get(cell, []) if tape.varies[cell // LANES] else [(zero, tape.pack([cell]))]

    def note_crossings(first: list[Line], second: list[Line]) -> None:
        for (slope_a, intercept_a), (slope_b, intercept_b) in product(first, second):
            if slope_a != slope_b:
                slope = do("sub", slope_a, slope_b)
                gap = do("sub", intercept_b, intercept_a)
                date = do("div", gap, do("select", slope, slope, one))
                dates[date] = None

    timed = [number for number in tape.needed_for(derivatives) if tape.varies[number] & TIME]
    # Most of a model is compared with nothing, and its lines need not be followed.
    compared = set(tape.needed_for(number for number in timed if tape.nodes[number].op in _COMPARING))
    for number in timed:
        op, args, width, knots = tape.nodes[number]
        if op in ("pack", "row") or number not in compared:
            continue
        cells = [tape.cells(arg) for arg in args]
        for lane in range(width):
            operands = [lines_of(each[lane]) for each in cells]
            pieces: list[Line] = []
            if op == "load":
                pieces = [(one, zero)]
            elif op == "search":
                note_crossings(operands[0], [(zero, tape.constant([knot])) for knot in knots])
            elif op in COMPARISONS:
                note_crossings(*operands)
                pieces = [(zero, zero), (zero, one)]
            elif op in ("max", "min", "select"):
                if op != "select":
                    note_crossings(*operands)
                pieces = operands[-2] + operands[-1]
            elif op == "total":
                pieces = [(zero, zero)]
                for cell in cells[0]:
                    pieces = _combine(tape, "add", [pieces, lines_of(cell)])
            else:
                pieces = _combine(tape, op, operands)
            lines[number * LANES + lane] = list(dict.fromkeys(pieces))
    return list(dates)


def _combine(tape: Tape, op: str, operands: list[list[Line]]) -> list[Line]:
    """The straight pieces of an operation on straight pieces."""
    do = tape.apply
    zero = tape.constant([0])
    if len(operands[0]) * len(operands[-1]) > _MOST_PIECES:
        return []
    pieces = []
    for choice in product(*operands):
        slopes, intercepts = zip(*choice, strict=True)
        if set(slopes) == {zero}:
            slope = zero
        elif op in ("add", "sub", "neg"):
            slope = do(op, *slopes)
        elif op in ("mul", "div") and slopes[1] == zero:
            slope = do(op, slopes[0], intercepts[1])
        elif op == "mul" and slopes[0] == zero:
            slope = do(op, intercepts[0], slopes[1])
        else:
            continue
        pieces.append((slope, do(op, *intercepts)))
    return list(dict.fromkeys(pieces))
