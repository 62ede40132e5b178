"""Reverse-mode differentiation of a tape. The derivatives are more nodes on the same tape."""

from collections import defaultdict
from collections.abc import Container, Iterable, Iterator
from functools import partial, reduce
from math import pi, sqrt

from .lookup import LOOKUPS
from .tape import COMPARISONS, LANES, Tape

_CHOICES = ("max", "min", "select")
_LINEAR = ("total", "add", "sub", "neg", *_CHOICES)


def pull_back(
    tape: Tape, seeds: Iterable[tuple[int, int]], given: Container[int] = (), all_used: bool = False
) -> dict[int, int]:
    """From pairs of a node and its cotangent, the cotangents of the loads and `given` nodes that they depend on.

    A value that goes unused, as in a branch not taken, may have an infinite derivative, and its cotangent of 0 must
    then give 0. That takes a test, which is spared where a value is surely used: `all_used` says so of the seeds.
    """
    used_lanes: dict[int, set[int]] = defaultdict(set)
    node_terms: dict[int, list[int]] = defaultdict(list)
    lane_terms: dict[int, dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))

    def pass_through_operation(number: int, cotangent: int) -> None:
        node = tape.nodes[number]
        used = used_lanes[number]
        is_safe = node.op in _LINEAR or len(used) == node.width
        for arg, term in _chain_rule(tape, number, cotangent):
            node_terms[arg].append(term if is_safe else _unless_zero(tape, cotangent, term))
            if used and node.op not in _CHOICES:
                used_lanes[arg].update(range(tape.nodes[arg].width) if node.op == "total" else used)

    def pass_through_pack(number: int, cotangent: int) -> None:
        cells = tape.nodes[number].data
        for lane in used_lanes[number]:
            used_lanes[cells[lane] // LANES].add(cells[lane] % LANES)
        pairs = zip(cells, tape.cells(cotangent), strict=True)
        if len(set(cells)) == 1:  # One number fills every lane, and gets their sum.
            pairs = [(cells[0], tape.cells(tape.total(cotangent))[0])]
        for cell, term in pairs:
            if tape.value_of(term) != 0:
                lane_terms[cell // LANES][cell % LANES].append(term)

    for number, seed in seeds:
        node_terms[number].append(seed)
        if all_used:
            used_lanes[number].update(range(tape.nodes[number].width))
    found = {}
    for number in reversed(tape.needed_for(list(node_terms), given)):
        node = tape.nodes[number]
        terms = node_terms[number] + _layers(tape, lane_terms[number], node.width)
        if not terms or node.op == "constant":
            continue
        cotangent = reduce(partial(tape.apply, "add"), terms)
        if number in given or node.op == "load":
            found[number] = cotangent
        elif node.op == "pack":
            pass_through_pack(number, cotangent)
        else:
            pass_through_operation(number, cotangent)
    return found


def partial_derivatives(tape: Tape, number: int) -> list[tuple[int, int]]:
    """Each argument of a node that works lane by lane, with the node's derivative in it."""
    return list(_chain_rule(tape, number, tape.constant([1] * tape.nodes[number].width)))


def _unless_zero(tape: Tape, factor: int, product: int) -> int:
    """`product`, or 0 wherever `factor` is 0, even if its other factor is infinite."""
    return tape.apply("select", factor, product, tape.constant([0] * tape.nodes[factor].width))


def _layers(tape: Tape, terms: dict[int, list[int]], width: int) -> list[int]:
    """Terms owed to single lanes, as the fewest whole nodes."""
    lanes = [terms[lane] for lane in range(width)]
    return [
        tape.pack([lane[depth] if depth < len(lane) else tape.cell_of(0) for lane in lanes])
        for depth in range(max(map(len, lanes)))
    ]


def _chain_rule(tape: Tape, result: int, bar: int) -> Iterator[tuple[int, int]]:
    """Each argument of a node, with its share of the node's cotangent `bar`."""
    op, args, width, _ = tape.nodes[result]
    do = tape.apply
    a = args[0]
    b = args[-1]
    zero = tape.constant([0] * width)
    one = tape.constant([1] * width)
    match op:
        case "total":
            yield a, tape.pack([*tape.cells(bar)] * tape.nodes[a].width)
        case "add":
            yield a, bar
            yield b, bar
        case "sub":
            yield a, bar
            yield b, do("neg", bar)
        case "neg":
            yield a, do("neg", bar)
        case "mul":
            yield a, do("mul", bar, b)
            yield b, do("mul", bar, a)
        case "div":
            share = do("div", bar, b)
            yield a, share
            yield b, do("neg", do("mul", share, result))
        case "max" | "min" | "select":
            if op == "select":
                takes_first = a
            elif op == "max":
                takes_first = do("le", b, a)
            else:
                takes_first = do("le", a, b)
            yield args[-2], do("select", takes_first, bar, zero)
            yield b, do("select", takes_first, zero, bar)
        case "pow":
            in_base = do("mul", b, do("pow", a, do("sub", b, one)))
            yield a, do("mul", bar, _unless_zero(tape, b, in_base))
            log_base = do("log", do("select", a, a, one))
            yield b, do("mul", bar, do("mul", result, log_base))
        case "sqrt":
            yield a, do("div", bar, do("add", result, result))
        case "exp":
            yield a, do("mul", bar, result)
        case "expm1":
            yield a, do("mul", bar, do("add", result, one))
        case "log":
            yield a, do("div", bar, a)
        case "log1p":
            yield a, do("div", bar, do("add", a, one))
        case "sin":
            yield a, do("mul", bar, do("cos", a))
        case "cos":
            yield a, do("neg", do("mul", bar, do("sin", a)))
        case "tanh":
            yield a, do("mul", bar, do("sub", one, do("mul", result, result)))
        case "erfc":
            factor = tape.constant([-2 / sqrt(pi)] * width)
            gaussian = do("exp", do("neg", do("mul", a, a)))
            yield a, do("mul", bar, do("mul", factor, gaussian))
        case _:
            assert op in COMPARISONS or op in LOOKUPS, op
