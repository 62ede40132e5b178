"""Lowers loops to calls of machine code: a `scan` to a kernel for its step, and a solve to the stepping loops.

Kernels are compiled by themselves, so they are cached whatever graph calls them. More steps need no more code.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numba
import numpy as np

from ...models import Tensor
from ...models.ode import op as ode_op
from ...models.ode import stepping
from ...models.ode.op import Solve
from ...models.tracing import arrays, emit
from ...models.tracing.arrays import Cells
from ...models.tracing.caching import digest
from ...models.tracing.emit import Kernel
from ...models.tracing.tape import STATE, Tape
from ...models.tracing.trace import Tracer
from .c_functions import DOUBLES, c_routine, call
from .interpreter import doubles_at
from .wide_tape import ROUTINE_BUFFERS, BoundedTape, CannotLower, Loop, Routine, WideTape

# A kernel's code grows with its arrays. Past this many numbers PyTensor's loops compile sooner.
_LARGEST_STEP = 60_000


def lower_scan(
    tape: WideTape,
    node: Any,
    cells_of: Callable[[Tensor], Cells],
    as_constant: Callable[[Tensor], Tensor | None],
    tracer: type[Tracer],
) -> list[Cells]:
    """Record a scan as a call of one kernel for each step, and give the cells of its outputs.

    Args:
        tape: The whole graph's tape.
        node: The scan.
        cells_of: Gives the cells of one of the node's inputs.
        as_constant: Gives one of them as a constant, or None if it is not a known number.
        tracer: Reads the step onto a tape of its own.
    """
    op = node.op
    info = op.info
    steps = as_constant(node.inputs[0])
    if info.as_while or info.n_mit_mot or info.n_untraced_sit_sot or op.truncate_gradient != -1 or steps is None:
        raise CannotLower("a scan has no fixed length, or carries more than arrays")
    count = int(steps.data)
    taps = [*info.mit_sot_in_slices, *info.sit_sot_in_slices]
    sequences = [*map(cells_of, op.outer_seqs(node.inputs))]
    carried = [*op.outer_mitsot(node.inputs), *op.outer_sitsot(node.inputs)]
    histories = [cells_of(each).copy() for each in carried]
    depths = [-min(lags) for lags in taps]
    if count < 1 or any(len(history) != depth + count for history, depth in zip(histories, depths, strict=True)):
        raise CannotLower("a scan takes no steps, or keeps only some")

    def read(step: int) -> list[Cells]:
        """What a step reads that changes: its entry of each sequence, and the earlier states."""
        parts = [each[step] for each in sequences]
        for history, depth, lags in zip(histories, depths, taps, strict=True):
            parts += [history[depth + step + lag] for lag in lags]
        return parts

    inner = BoundedTape(_LARGEST_STEP)
    trace = tracer(inner)
    symbols = []
    offset = 0
    for cells in read(0):
        symbols.append(trace.symbol("state", arrays.load(inner, "state", offset, cells.shape, STATE)))
        offset += cells.size
    # For each other buffer that the step loads, its cells on the whole graph's tape.
    outer = {}
    for at, variable in enumerate(op.outer_non_seqs(node.inputs)):
        symbol = as_constant(variable)
        if symbol is None:
            cells = cells_of(variable)
            outer[f"outer{at}"] = cells.ravel().tolist()
            symbol = trace.symbol("outer", arrays.load(inner, f"outer{at}", 0, cells.shape, 0))
        symbols.append(symbol)
    made = [trace(output) for output in op.fgraph.bind(symbols)]
    if any(cells.shape != history.shape[1:] for cells, history in zip(made, histories, strict=False)):
        raise CannotLower("a step changes the shape of its state")
    roots = [number for cells in made for number in arrays.nodes_of(inner, cells)]
    inner.budget = np.inf
    outer["inputs"] = [cell for each in trace.inputs for cell in arrays.constant(tape, each.data).ravel().tolist()]

    # What is the same at every step is computed once, outside.
    invariants = inner.invariants(roots)
    once = tape.replay(inner, invariants, lambda buffer, part: outer[buffer][part])
    constants = tape.contiguous_copy("constants", np.array(once, dtype=np.int64))
    loop = _step_loop(inner, roots, invariants)

    collected = [np.empty((count, *cells.shape), dtype=np.int64) for cells in made[len(histories) :]]
    outputs = histories + collected
    ends = np.cumsum([cells.size for cells in made]).tolist()
    for step in range(count):
        state = np.concatenate([np.zeros(0, dtype=np.int64), *(cells.ravel() for cells in read(step))])
        after = tape.call(loop, state, constants, ends[-1])
        for output, cells, end in zip(outputs, made, ends, strict=True):
            output[step - count] = after[end - cells.size : end].reshape(cells.shape)
    return outputs


def _step_loop(tape: Tape, roots: Sequence[int], invariants: Sequence[int]) -> Loop:
    """The loop whose kernel computes the roots of a step's tape, and reads the invariants from `constants`."""
    given = {store.node: store.offset for store in emit.stores(tape, "constants", invariants)}
    stores = emit.stores(tape, "out", roots)
    name = digest(tape.listing(roots))

    @cache
    def address(backward: bool) -> int:
        def kernels() -> list[Kernel]:
            written = emit.adjoint_stores(tape, emit.cotangent_seeds(tape, stores), given) if backward else stores
            return [Kernel(ROUTINE_BUFFERS, written, given)]

        return int(_kernel_addresses(tape, kernels, 1, f"step_{name}_{backward}")[0])

    def routine(backward: bool) -> Routine:
        return Routine(address(False), address(True) if backward else 0, np.zeros(0))

    return Loop(name, routine)


# `fixed` holds the kernels' addresses, the system's sizes, five more words, the outputs' places, and the grid's bits.
_ROUTINE = f"""
def entry({", ".join(ROUTINE_BUFFERS)}):
    kernels = fixed[0], fixed[1], fixed[2]
    reverse = fixed[3], fixed[4], fixed[5]
    given = fixed[11]
    steps = fixed[12]
    rows = fixed[13]
    kept = fixed[14]
    grid_address = fixed[15]
    words = carray(fixed, (16 + rows,))
    sizes = words[6:11]
    outputs = words[16:]
    inputs = carray(state, (given,))
    grid = carray(doubles_at(grid_address), (steps,))
    stages = carray(scratch, (kept, sizes[0]))
"""
_FORWARD = f"""{_ROUTINE}
    loop(kernels, sizes, inputs, grid, outputs, reverse[0] != 0, carray(out, (rows, sizes[4])), stages)
"""
_BACKWARD = f"""{_ROUTINE}
    found = loop(kernels, reverse, sizes, inputs, grid, outputs, stages, carray(out_bar, (rows, sizes[4])))
    for at in range(given):
        state_bar[at] += found[at]
"""


def lower_solve(tape: WideTape, op: Solve, inputs: Cells, grid: np.ndarray, outputs: np.ndarray) -> Cells:
    """Record a solve as one call, and give the cells of its table. Only its rates are compiled for it."""
    system = op.system
    grid = np.array(grid, dtype=np.float64)

    def routine(backward: bool) -> Routine:
        reverse = [0, 0, 0]
        backward_loop = 0
        if backward:
            reverse = _kernel_addresses(system.tape, system.backward, 3, f"backward_{op.digest}")
            backward_loop = _stepping_address(backward=True)
        kernels = _kernel_addresses(system.tape, system.forward, 3, f"forward_{op.digest}")
        kept = stepping.stage_count(len(grid), len(system.dates), backward)
        words = [*kernels, *reverse, *system.sizes, inputs.size, len(grid), len(outputs), kept, 0]
        fixed = np.concatenate([words, outputs, grid.view(np.int64)], dtype=np.int64)
        # The last word is the address of the grid, which lies at the end of the same array.
        fixed[len(words) - 1] = fixed[-len(grid) :].ctypes.data
        return Routine(_stepping_address(backward=False), backward_loop, fixed, kept * system.size(system.initial))

    rows = len(outputs)
    columns = system.size(system.observed)
    loop = Loop(digest(op.digest, grid.tobytes(), outputs.tolist()), routine)
    no_constants = tape.contiguous_copy("constants", inputs[:0])
    return tape.call(loop, inputs, no_constants, rows * columns).reshape(rows, columns)


def _stepping_address(backward: bool) -> int:
    """The address of the routine that runs the forward or the backward stepping loop."""

    def names() -> dict[str, Any]:
        loop = stepping.backward if backward else stepping.forward
        return {"loop": stepping.precompile(loop), "doubles_at": doubles_at}

    signature = numba.void(*[DOUBLES] * 7, numba.types.CPointer(numba.int64))
    return c_routine(_BACKWARD if backward else _FORWARD, signature, names, ode_op.VERSION).address


_ADDRESSES = """
def entry(found):
    addresses = kernels()
    for at in range(len(addresses)):
        found[at] = addresses[at]
    return 0
"""


def _kernel_addresses(tape: Tape, kernels: Callable[[], Sequence[Kernel]], count: int, digest: str) -> np.ndarray:
    """The addresses of `count` kernels. They are built only if `digest` is new, so it must change with them."""
    signature = numba.int64(numba.types.CPointer(numba.int64))

    def names() -> dict[str, Any]:
        return {"kernels": emit.addresses(tape, kernels, digest, count)}

    write_addresses = c_routine(_ADDRESSES, signature, names, digest)
    found = np.zeros(count, dtype=np.int64)
    call(write_addresses, found)
    return found
