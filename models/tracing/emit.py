"""Writes a kernel as LLVM code. The same arithmetic as Numba source takes many times longer to compile."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import accumulate
from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from . import internals
from .adjoint import pull_back
from .lookup import LOOKUPS, emit_lookup
from .tape import FUNCTIONS, LANES, STATE, Node, Tape

_DOUBLE = ir.DoubleType()
_INDEX = ir.IntType(32)
_CACHE_LINE = 64
_ARITHMETIC = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv", "neg": "fneg"}
_COMPARE = {"lt": "<", "le": "<=", "eq": "=="}
# No flag here lets LLVM assume that NaN and infinity are absent: they are how a failed solve shows.
_FLAGS = ("contract", "nsz")


class Store(NamedTuple):
    """Writes a node to a buffer from `offset` on, or with `add` adds it to what is there."""

    buffer: str
    offset: int
    node: int
    add: bool = False


@dataclass(frozen=True)
class Kernel:
    """A function with no loop or branch, which computes `stores` from `buffers`, its arguments.

    The nodes in `given` are not computed, but read from those offsets of the buffer `constants`.
    """

    buffers: Sequence[str]
    stores: Sequence[Store]
    given: Mapping[int, int] = field(default_factory=dict)


def stores(tape: Tape, buffer: str, nodes: Sequence[int]) -> list[Store]:
    """The stores that write these nodes to a buffer, end to end."""
    offsets = accumulate((tape.nodes[node].width for node in nodes), initial=0)
    return [Store(buffer, offset, node) for node, offset in zip(nodes, offsets, strict=False)]


def adjoint_stores(
    tape: Tape, seeds: Sequence[tuple[int, int]], given: Mapping[int, int], all_used: bool = False
) -> list[Store]:
    """The stores of a kernel in reverse: each adds to `NAME_bar`, the cotangent of a buffer that the kernel reads."""
    added = []
    for node, cotangent in pull_back(tape, seeds, given, all_used).items():
        buffer, offset = ("constants", given[node]) if node in given else tape.nodes[node].data
        added.append(Store(f"{buffer}_bar", offset, cotangent, add=True))
    return added


def cotangent_seeds(tape: Tape, written: Sequence[Store], suffix: str = "_bar") -> list[tuple[int, int]]:
    """Each stored node, with a load of its cotangent from the same place of the buffer whose name has this suffix."""
    return [
        (store.node, tape.load(store.buffer + suffix, store.offset, tape.nodes[store.node].width, STATE))
        for store in written
    ]


def addresses(tape: Tape, kernels: Callable[[], Sequence[Kernel]], name: str, count: int = 3) -> Any:
    """A Numba intrinsic that compiles `count` kernels into its caller, and gives their addresses.

    The linker fills the addresses in, so the caller can be cached on disk, and then the kernels are never built.
    """

    def typer(_context: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, _args: Any) -> Any:
            made = [define(builder.module, f"{name}_{index}", tape, kernel) for index, kernel in enumerate(kernels())]
            return internals.address_tuple(context, builder, signature.return_type, made)

        return types.UniTuple(types.intp, count)(), generate

    return intrinsic(typer)


def _call(_context: Any, address: Any, buffers: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        pointers = internals.array_pointers(context, builder, buffers, args[1])
        kernel = builder.inttoptr(args[0], _kernel_type(len(pointers)).as_pointer())
        builder.call(kernel, pointers)

    return types.void(address, buffers), generate


call: Any = intrinsic(_call)
"""In Numba code, `call(address, buffers)` runs a kernel on a tuple of contiguous arrays that do not overlap."""


def _kernel_type(buffers: int) -> Any:
    return ir.FunctionType(ir.VoidType(), [_DOUBLE.as_pointer()] * buffers)


def _type(width: int) -> Any:
    return _DOUBLE if width == 1 else ir.VectorType(_DOUBLE, width)


def _constant(values: Sequence[float]) -> Any:
    return ir.Constant(_type(len(values)), values[0] if len(values) == 1 else list(values))


def define(module: Any, name: str, tape: Tape, kernel: Kernel) -> Any:
    """Add the kernel to an LLVM module, as a function of its buffers' addresses."""
    function = ir.Function(module, _kernel_type(len(kernel.buffers)), name)
    function.linkage = "internal"
    for attribute in ("noinline", "nounwind"):
        function.attributes.add(attribute)
    # A large kernel keeps most of its rows on the stack. One that straddles two cache lines takes twice as long.
    function.attributes.alignstack = _CACHE_LINE
    for argument in function.args:
        argument.add_attribute("noalias")
    writer = _Writer(function, tape, kernel)
    for store in kernel.stores:
        for number in tape.needed_for([store.node], writer):
            writer.compute(number)
        value = writer.values[store.node]
        pointer = writer.pointer(store.buffer, store.offset, store.node)
        if store.add:
            value = writer.builder.fadd(writer.builder.load(pointer, align=8), value, flags=_FLAGS)
        writer.builder.store(value, pointer, align=8)
    writer.builder.ret_void()
    return function


class _Writer:
    """Writes the body of one kernel. `values` holds the LLVM value of each node written so far."""

    def __init__(self, function: Any, tape: Tape, kernel: Kernel) -> None:
        self.builder: Any = ir.IRBuilder(function.append_basic_block())
        self.values: dict[int, Any] = {}
        self._tape = tape
        self._given = kernel.given
        self._buffers = dict(zip(kernel.buffers, function.args, strict=True))

    def __contains__(self, number: object) -> bool:
        """Whether a node can be had without computing its arguments."""
        return number in self.values or number in self._given

    def pointer(self, buffer: str, offset: int, number: int) -> Any:
        """A pointer into a buffer, to a value as wide as the node `number`."""
        first = self.builder.gep(self._buffers[buffer], [_INDEX(offset)], inbounds=True)
        return self.builder.bitcast(first, _type(self._tape.nodes[number].width).as_pointer())

    def compute(self, number: int) -> None:
        """Write a node whose arguments have been written."""
        if number in self.values:
            return
        node = self._tape.nodes[number]
        if number in self._given or node.op == "load":
            buffer, offset = ("constants", self._given[number]) if number in self._given else node.data
            self.values[number] = self.builder.load(self.pointer(buffer, offset, number), align=8)
        else:
            self.values[number] = self._operation(node, [self.values[arg] for arg in node.args])

    def _operation(self, node: Node, args: list[Any]) -> Any:
        builder = self.builder
        op = node.op
        zero = _constant([0.0] * node.width)
        one = _constant([1.0] * node.width)
        if op in _ARITHMETIC:
            return getattr(builder, _ARITHMETIC[op])(*args, flags=_FLAGS)
        if op in LOOKUPS:
            return emit_lookup(builder, node, args[0])
        if op in _COMPARE:
            return builder.select(builder.fcmp_ordered(_COMPARE[op], *args), one, zero)
        if op in FUNCTIONS:
            lanes = [self._call(op, _DOUBLE, [self._lane(arg, lane) for arg in args]) for lane in range(node.width)]
            if node.width == 1:
                return lanes[0]
            vector = zero
            for lane, value in enumerate(lanes):
                vector = builder.insert_element(vector, value, _INDEX(lane))
            return vector
        match op:
            case "constant":
                return _constant(node.data)
            case "pack":
                return self._pack(node)
            case "ne":
                return builder.select(builder.fcmp_unordered("!=", *args), one, zero)
            case "select":
                return builder.select(builder.fcmp_unordered("!=", args[0], zero), args[1], args[2])
            case "max" | "min":
                first = builder.fcmp_ordered(">=" if op == "max" else "<=", *args)
                is_nan = builder.fcmp_unordered("!=", args[0], args[0])
                return builder.select(builder.or_(first, is_nan), *args)
            case "sqrt":
                kind = "f64" if node.width == 1 else f"v{node.width}f64"
                return self._call(f"llvm.sqrt.{kind}", zero.type, args)
            case _:  # A total.
                name = f"llvm.vector.reduce.fadd.v{args[0].type.count}f64"
                return self._call(name, _DOUBLE, [zero, *args], fastmath=("reassoc", "nsz"))

    def _call(self, name: str, returns: Any, args: list[Any], **options: Any) -> Any:
        kind = ir.FunctionType(returns, [arg.type for arg in args])
        return self.builder.call(internals.declare_function(self.builder.module, kind, name), args, **options)

    def _lane(self, value: Any, lane: int) -> Any:
        return value if value.type == _DOUBLE else self.builder.extract_element(value, _INDEX(lane))

    def _pack(self, node: Node) -> Any:
        """Gather a pack's lanes: its constants first, and then one shuffle for each node that it takes from."""
        if node.width == 1:
            return self._lane(self.values[node.args[0]], node.data[0] % LANES)
        packed = _constant([self._tape.value_of(cell) or 0.0 for cell in node.data])
        taken: dict[int, dict[int, int]] = defaultdict(dict)
        for lane, cell in enumerate(node.data):
            if self._tape.value_of(cell) is None:
                taken[cell // LANES][lane] = cell % LANES
        lanes = range(node.width)
        mask = ir.VectorType(_INDEX, node.width)
        for source, origin in taken.items():
            value = self.values[source]
            if len(origin) == 1:
                [(lane, source_lane)] = origin.items()
                packed = self.builder.insert_element(packed, self._lane(value, source_lane), _INDEX(lane))
                continue
            if value.type == _DOUBLE:
                value = self.builder.insert_element(packed, value, _INDEX(0))
            moved = self.builder.shuffle_vector(value, value, mask([origin.get(lane, 0) for lane in lanes]))
            blend = mask([lane + node.width if lane in origin else lane for lane in lanes])
            packed = self.builder.shuffle_vector(packed, moved, blend)
        return packed
