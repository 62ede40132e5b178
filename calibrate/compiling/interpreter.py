"""The one C function that runs every program. It is compiled once for all models.

A program works on one vector of memory. Each step applies one operation to a run of rows, and a row holds the places
of a result and of up to three arguments. The source is written from the table of operations, with a loop for each.
"""

import math
from typing import Any, NamedTuple

import numba
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ...models.tracing import internals
from .c_functions import DOUBLES, NOT_FINITE, c_routine

_A, _B, _C = (f"memory[rows[row + {column}]]" for column in (1, 2, 3))
# What each operation does to its result's place. `spread` passes a cotangent back along a derivative.
_FORMULAS = {
    "copy": "= {a}",
    "add": "= {a} + {b}",
    "sub": "= {a} - {b}",
    "mul": "= {a} * {b}",
    "div": "= {a} / {b}",
    "neg": "= -{a}",
    "pow": "= {a} ** {b}",
    "lt": "= {a} < {b}",
    "le": "= {a} <= {b}",
    "eq": "= {a} == {b}",
    "ne": "= {a} != {b}",
    "select": "= memory[rows[row + 3 - ({a} != 0)]]",
    # A NaN on either side wins.
    "max": "= memory[rows[row + 2 - (({a} >= {b}) | ({a} != {a}))]]",
    "min": "= memory[rows[row + 2 - (({a} <= {b}) | ({a} != {a}))]]",
    **{
        name: f"= math.{name}({{a}})" for name in ("sqrt", "exp", "log", "log1p", "expm1", "sin", "cos", "tanh", "erfc")
    },
    "special1": "= call_special(address, ({a},))",
    "special2": "= call_special(address, ({a}, {b}))",
    "special3": "= call_special(address, ({a}, {b}, {c}))",
    "accumulate": "+= {a} * {b}",
    "spread": "+= product_or_zero({a}, {b})",
}
CODES = {name: code for code, name in enumerate(["call", *_FORMULAS])}


class Header(NamedTuple):
    """The words that describe a program. The first four are addresses.

    Memory begins with a row of `given` numbers, and then those of `start`. The cotangents are `cleared` for each row.
    A program with a `value` is a log density, which runs on one row and whose answers are its gradient.
    """

    steps: int
    places: int
    start: int
    answers: int
    step_count: int
    start_size: int
    width: int
    given: int
    memory_size: int
    cleared_from: int
    cleared_to: int
    value: int


_BRANCH = """
            elif code == {code}:
                for at in range(first, last):
                    row = 4 * at
                    memory[rows[row]] {formula}"""
_BRANCHES = "".join(
    _BRANCH.format(code=CODES[name], formula=formula.format(a=_A, b=_B, c=_C)) for name, formula in _FORMULAS.items()
)
# Its signature is that of nutpie's log density, to which a positive code is a divergence.
_SOURCE = f"""
def entry(count, points, out, density, header):
    {", ".join(Header._fields)} = {", ".join(f"header[{at}]" for at in range(len(Header._fields)))}
    base = allocate(8 * memory_size)
    if base == 0:
        return 1
    step_words = words_at(steps)
    rows = places_at(places)
    memory = doubles_at(base)
    for at in range(start_size):
        memory[given + at] = doubles_at(start)[at]
    total = 0.0
    for draw in range(1 if value >= 0 else count):
        for at in range(given):
            memory[at] = points[draw * given + at]
        for at in range(cleared_from, cleared_to):
            memory[at] = 0.0
        for step in range(step_count):
            code = step_words[5 * step]
            first = step_words[5 * step + 1]
            last = step_words[5 * step + 2]
            address = step_words[5 * step + 3]
            if code == {CODES["call"]}:
                buffers = {", ".join(f"base + 8 * rows[4 * first + {at}]" for at in range(7))}, step_words[5 * step + 4]
                call_routine(address, buffers){_BRANCHES}
        for at in range(width):
            answer = memory[words_at(answers)[at]]
            out[draw * width + at] = answer
            total += answer
    if value >= 0:
        density[0] = memory[value]
    release(base)
    return {NOT_FINITE} if value >= 0 and not math.isfinite(total + density[0]) else 0
"""


def interpreter() -> Any:
    """The C function of a count of rows, the rows, places for their answers and a log density, and a `Header`."""

    def names() -> dict[str, Any]:
        return {
            "math": math,
            "allocate": types.ExternalFunction("PyMem_RawMalloc", types.intp(types.intp)),
            "release": types.ExternalFunction("PyMem_RawFree", types.void(types.intp)),
            "doubles_at": doubles_at,
            "words_at": _pointer_to(types.int64),
            "places_at": _pointer_to(types.int32),
            "call_routine": _call_routine,
            "call_special": _call_special,
            "product_or_zero": _product_or_zero,
        }

    signature = numba.int64(numba.int64, DOUBLES, DOUBLES, DOUBLES, types.CPointer(types.int64))
    return c_routine(_SOURCE, signature, names)


def _pointer_to(kind: Any) -> Any:
    """An intrinsic that turns an address into a pointer to this type."""

    def typer(_context: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.inttoptr(args[0], internals.llvm_type(context, signature.return_type))

        return types.CPointer(kind)(address), generate

    return intrinsic(typer)


doubles_at = _pointer_to(types.float64)


def _call_address(builder: Any, address: Any, returns: Any, args: list[Any]) -> Any:
    kind = ir.FunctionType(returns, [arg.type for arg in args])
    return builder.call(builder.inttoptr(address, kind.as_pointer()), args)


@intrinsic
def _call_routine(_context: Any, address: Any, buffers: Any) -> Any:
    """Calls a loop's machine code, on the addresses of its buffers."""

    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> None:
        untyped = ir.IntType(8).as_pointer()
        pointers = [builder.inttoptr(each, untyped) for each in internals.unpack_tuple(builder, args[1])]
        _call_address(builder, args[0], ir.VoidType(), pointers)

    return types.void(address, buffers), generate


@intrinsic
def _call_special(_context: Any, address: Any, arguments: Any) -> Any:
    """Calls one of SciPy's special functions."""

    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        ignored = ir.IntType(32)(0)
        return _call_address(builder, args[0], ir.DoubleType(), [*internals.unpack_tuple(builder, args[1]), ignored])

    return types.float64(address, arguments), generate


@intrinsic
def _product_or_zero(_context: Any, cotangent: Any, slope: Any) -> Any:
    """A product that is 0 where either factor is, though the other be infinite, as in a branch not taken."""

    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        zero = args[0].type(0)
        is_zero = builder.or_(*(builder.fcmp_ordered("==", arg, zero) for arg in args))
        return builder.select(is_zero, zero, builder.fmul(*args))

    return types.float64(cotangent, slope), generate
