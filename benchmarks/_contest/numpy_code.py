"""Writes a graph for one draw as the NumPy that one would by hand: a line for each number, on arrays of draws."""

from collections.abc import Callable, Sequence
from functools import cache, reduce
from typing import Any

import numpy as np
from pytensor.graph import clone_replace

from prepcal.models.tracing import arrays
from prepcal.models.tracing.tape import LANES, NUMPY_FUNCTIONS, STATE, Tape
from prepcal.models.tracing.trace import Tracer


def as_numpy(inputs: Sequence[Any], outputs: Sequence[Any]) -> Callable[..., list[list[Any]]]:
    """The function takes and gives, for each variable, its elements in order: each a number or an array of draws."""
    rows, scalars = Tape(), Tape()
    trace = Tracer(rows)
    symbols = [trace.symbol("", arrays.load(rows, f"in{at}", 0, x.type.shape, STATE)) for at, x in enumerate(inputs)]
    replacements = {x: symbol.astype(x.dtype) for x, symbol in zip(inputs, symbols, strict=True)}
    cells = [trace(output).ravel().tolist() for output in clone_replace(list(outputs), replacements)]

    @cache
    def scalar(cell: int) -> int:
        (op, args, _, data), lane = rows.nodes[cell // LANES], cell % LANES
        if op == "total":
            return reduce(lambda a, b: scalars.apply("add", a, b), map(scalar, rows.cells(args[0])))
        if op == "load":
            return scalars.load(data[0], data[1] + lane, 1, STATE)
        if op in ("constant", "pack"):
            return scalars.constant([data[lane]]) if op == "constant" else scalar(data[lane])
        return scalars.apply(op, *(scalar(rows.cells(arg)[lane]) for arg in args))

    roots = [[scalar(cell) for cell in part] for part in cells]
    order = scalars.needed_for([root for part in roots for root in part])
    last_use = {arg: number for number in order for arg in scalars.nodes[number].args}
    last_use |= {root: -1 for part in roots for root in part}
    lines = [f"def graph({', '.join(f'in{at}' for at in range(len(inputs)))}):"]
    for number in order:
        op, args, _, data = scalars.nodes[number]
        call = f"{op}({', '.join(f'v{arg}' for arg in args)})"
        value = repr(data[0]) if op == "constant" else f"{data[0]}[{data[1]}]" if op == "load" else call
        lines.append(f"    v{number} = {f'1.0 * {value}' if op in ('lt', 'le', 'eq', 'ne') else value}")
        lines += [f"    del v{arg}" for arg in set(args) if last_use[arg] == number]  # Keeps arrays in the cache.
    lines.append(f"    return [{', '.join(str([f'v{root}' for root in part]) for part in roots)}]".replace("'", ""))
    names: dict[str, Any] = {**NUMPY_FUNCTIONS, "inf": np.inf}
    exec("\n".join(lines), names)
    return names["graph"]
