"""The classical Runge-Kutta method and its exact adjoint, compiled once for all models.

`kernels` are the addresses of a system's kernels. `sizes` counts its states, unsigned states, constants, dates and
observed values. `grid` holds the times of the steps, and `outputs` the places in it where the state is observed.
"""

from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from numba import types
from numba.extending import register_jitable

from ..tracing.caching import TRACER_VERSION, digest, jit_with_key
from ..tracing.emit import call

type Array = np.ndarray
type Kernels = tuple[int, int, int]

# How far through the step each stage lies, and its weight in the step.
_POSITION = (0.0, 0.5, 0.5, 1.0)
_WEIGHT = (1 / 6, 1 / 3, 1 / 3, 1 / 6)

# As a share of the largest time: closer times are the same, and a step's end stages lie this far inside it.
TIME_RESOLUTION = 1e-12
# As a share of everyone: a compartment this little below zero is rounding, and is set to zero.
_ROUNDING = 1e-12
# A failed solve is tried again with this many steps for each. Not 2, which a check at half the step would repeat.
RETRY_SPLITS = 3

_VERSION = digest(TRACER_VERSION, Path(__file__).read_bytes())
_compiled = partial(jit_with_key, key=_VERSION, error_model="numpy", fastmath={"contract", "reassoc"})


@_compiled
def _insert_dates(grid: Array, dates: Array, margin: float) -> tuple[Array, Array]:
    """The times of all steps, and the origin of each: a place in `grid`, or -1 - a place in `dates`."""
    times = np.empty(grid.size + dates.size)
    origin = np.empty(grid.size + dates.size, np.int64)
    count = 0
    previous = grid[0]
    for place in range(grid.size):
        while dates.size:
            nearest = -1
            for date in range(dates.size):
                if previous + margin < dates[date] < grid[place] and (nearest < 0 or dates[date] < dates[nearest]):
                    nearest = date
            if nearest < 0:
                break
            times[count] = previous = dates[nearest]
            origin[count] = -1 - nearest
            count += 1
        times[count] = grid[place]
        origin[count] = place
        count += 1
    return times[:count], origin[:count]


@_compiled
def _stage_time(start: float, end: float, ends_on_date: bool, stage: int, margin: float) -> float:
    """A time strictly inside the step, so that a rate which switches at either end is read on the step's side."""
    if end - start < 2 * margin:
        return end - margin if ends_on_date else start + margin
    return min(max(start + _POSITION[stage] * (end - start), start + margin), end - margin)


@_compiled
def _is_sound(state: Array, unsigned: int) -> bool:
    """Whether the state is finite, with no unsigned entry below 0 by more than rounding. Those are set to 0."""
    everyone = 0.0
    deficit = 0.0
    rest = 0.0
    for i in range(unsigned):
        everyone += state[i]
        deficit += abs(state[i]) - state[i]
    for i in range(np.uint64(unsigned), np.uint64(state.size)):
        rest += state[i]
    if not (np.isfinite(everyone + rest) and deficit <= 2 * _ROUNDING * everyone):
        return False
    if deficit > 0:
        for i in range(unsigned):
            state[i] = max(state[i], 0.0)
    return True


@_compiled
def _split(grid: Array, splits: int) -> Array:
    """The grid with each step cut into `splits` equal ones."""
    finer = np.empty(splits * (grid.size - 1) + 1)
    for place in range(finer.size):
        step, part = divmod(place, splits)
        finer[place] = grid[step] + (grid[step + 1] - grid[step]) * part / splits if part else grid[step]
    return finer


@register_jitable
def stage_count(steps: int, dates: int, keep: bool) -> int:
    """How many rows a solve's stages need."""
    return 1 + (4 * (RETRY_SPLITS * steps + dates) if keep else 4)


@_compiled
def forward(
    kernels: Kernels, sizes: Array, inputs: Array, grid: Array, outputs: Array, keep: bool, table: Array, stages: Array
) -> None:
    """Fill a row of `table` for each output, all NaN if the solve failed; and with `keep`, every stage's state.

    The last row of the stages begins with the number of steps taken for each of the grid's, or 0 if the solve failed.
    """
    for splits in (1, RETRY_SPLITS):
        if _integrate(kernels, sizes, inputs, _split(grid, splits), outputs, splits, keep, table, stages):
            stages[-1, 0] = splits
            return
    table[:] = np.nan
    stages[-1, 0] = 0


@_compiled
def _integrate(
    kernels: Kernels,
    sizes: Array,
    inputs: Array,
    grid: Array,
    outputs: Array,
    splits: int,
    keep: bool,
    table: Array,
    stages: Array,
) -> bool:
    """Fill `table` and `stages`, and say whether the solve was sound."""
    set_up, derive, observe = kernels
    size = sizes[0]
    unsigned = sizes[1]
    constants = np.empty(sizes[2])
    dates = np.empty(sizes[3])
    state = np.empty(size)
    slope = np.empty(size)
    time = np.empty(1)
    call(set_up, (inputs, constants, state, dates))
    margin = TIME_RESOLUTION * max(abs(grid[0]), abs(grid[-1]))
    times, origin = _insert_dates(grid, dates, margin)

    sound = True
    row = 0
    for value in inputs:
        sound &= not np.isnan(value)
    for step in range(times.size):
        sound = sound and _is_sound(state, unsigned)
        if not sound:
            break
        while row < outputs.size and splits * outputs[row] == origin[step]:
            time[0] = times[step]
            call(observe, (time, constants, state, table[row]))
            row += 1
        if step == times.size - 1:
            break
        first = 4 * step if keep else 0
        length = times[step + 1] - times[step]
        for i in range(size):
            stages[first, i] = state[i]
        for stage in range(4):
            time[0] = _stage_time(times[step], times[step + 1], origin[step + 1] < 0, stage, margin)
            call(derive, (time, constants, stages[first + stage], slope))
            weight = length * _WEIGHT[stage]
            for i in range(size):
                state[i] += weight * slope[i]
            if stage < 3:
                reach = length * _POSITION[stage + 1]
                for i in range(size):
                    stages[first + stage + 1, i] = stages[first, i] + reach * slope[i]

    for i in range(size):
        stages[4 * (times.size - 1) if keep else 0, i] = state[i]
    return sound


@_compiled
def backward(
    kernels: Kernels,
    reverse: Kernels,
    sizes: Array,
    inputs: Array,
    grid: Array,
    outputs: Array,
    stages: Array,
    table_bar: Array,
) -> Array:
    """The cotangent of the inputs, from that of the table. A name that ends in `_bar` is a cotangent."""
    inputs_bar = np.zeros(inputs.size)
    splits = int(stages[-1, 0])
    if not splits:
        inputs_bar[:] = np.nan
        return inputs_bar
    set_up, derive, _ = kernels
    set_up_back, derive_back, observe_back = reverse
    size = sizes[0]
    constants = np.empty(sizes[2])
    dates = np.empty(sizes[3])
    slope = np.empty(size)
    time = np.empty(1)
    call(set_up, (inputs, constants, slope, dates))
    margin = TIME_RESOLUTION * max(abs(grid[0]), abs(grid[-1]))
    times, origin = _insert_dates(_split(grid, splits), dates, margin)
    constants_bar = np.zeros(sizes[2])
    dates_bar = np.zeros(sizes[3])
    time_bar = np.zeros(1)
    state_bar = np.zeros(size)
    end_bar = np.zeros(size)
    stage_bar = np.zeros(size)
    slope_bar = np.zeros(size)

    row = outputs.size - 1
    for step in range(times.size - 1, -1, -1):
        if step < times.size - 1:
            start = times[step]
            end = times[step + 1]
            moves = origin[step] < 0 or origin[step + 1] < 0
            for i in range(size):
                end_bar[i] = state_bar[i]
            for stage in range(3, -1, -1):
                weight = _WEIGHT[stage]
                reach = _POSITION[stage + 1] if stage < 3 else 0.0
                time[0] = _stage_time(start, end, origin[step + 1] < 0, stage, margin)
                at = stages[4 * step + stage]
                length_bar = 0.0
                if moves:
                    call(derive, (time, constants, at, slope))
                    for i in range(size):
                        length_bar += slope[i] * (weight * end_bar[i] + reach * stage_bar[i])
                for i in range(size):
                    slope_bar[i] = (end - start) * (weight * end_bar[i] + reach * stage_bar[i])
                    stage_bar[i] = 0.0
                time_bar[0] = 0.0
                call(derive_back, (time, constants, at, slope_bar, time_bar, constants_bar, stage_bar))
                for i in range(size):
                    state_bar[i] += stage_bar[i]
                # A date stretches the steps on either side of it, and shifts their stages.
                if origin[step] < 0:
                    dates_bar[-1 - origin[step]] += (1 - _POSITION[stage]) * time_bar[0] - length_bar
                if origin[step + 1] < 0:
                    dates_bar[-1 - origin[step + 1]] += _POSITION[stage] * time_bar[0] + length_bar
        while row >= 0 and splits * outputs[row] == origin[step]:
            time[0] = times[step]
            call(observe_back, (time, constants, stages[4 * step], table_bar[row], time_bar, constants_bar, state_bar))
            row -= 1
    call(set_up_back, (inputs, constants_bar, state_bar, dates_bar, inputs_bar))
    return inputs_bar


@cache
def precompile(loop: Any) -> Any:
    """`forward` or `backward`, compiled ahead of its callers, which get less optimisation than it needs."""
    kernels = types.UniTuple(types.intp, 3)
    sizes = types.Array(types.int64, 1, "C", readonly=True)
    solve = (sizes, types.float64[::1], types.float64[::1], types.int64[::1])
    table = types.float64[:, ::1]
    given = (kernels, *solve, types.boolean) if loop is forward else (kernels, kernels, *solve)
    loop.compile((*given, table, table))
    loop.disable_compile()
    return loop
