"""Rewrites the expressions that overflow or lose their digits as written, as PyTensor's rewrites would.

Those rewrites take seconds on a large model, in every process. These see each operation once, as it is recorded.
"""

from collections.abc import Iterator
from functools import reduce
from itertools import product
from math import inf, log, nan, pi

from .tape import LANES, Tape

# How far into a product or a sum a rule looks.
_DEPTH = 4
# Past this, erfc underflows.
_ERFC_ENDS = 26.0


def apply(tape: Tape, op: str, *args: int) -> int:
    """As `tape.apply`, in a stable form. It also knows `sigmoid` and `softplus`."""
    rule = getattr(_Rules(tape, tape.nodes[args[0]].width), op, None)
    found = rule(*args) if rule else None
    return tape.apply(op, *args) if found is None else found


class _Rules:
    """The rewrites: a method for each operation that has another form, which gives None where none applies."""

    def __init__(self, tape: Tape, width: int) -> None:
        self._tape = tape
        self._width = width

    def sigmoid(self, x: int) -> int:
        do = self._do
        # Capped where the answer is 0 anyway, since an infinite exponential would make the gradient NaN.
        exponent = do("min", do("neg", x), 700.0)
        made = do("div", 1.0, do("add", 1.0, do("exp", exponent)))
        if self._tape.nodes[made].op != "constant":
            self._tape.composites[made] = "sigmoid", (x,)
        return made

    def softplus(self, x: int) -> int:
        do = self._do
        positive_part = do("max", x, 0.0)
        minus_size = do("min", do("neg", x), x)
        return do("add", positive_part, do("log1p", do("exp", minus_size)))

    def log(self, x: int) -> int | None:
        do = self._do
        if (y := self._inside(x, "exp")) is not None:
            return y
        if (y := self._inside(x, "sigmoid")) is not None:
            return do("neg", self.softplus(do("neg", y)))
        if (y := self._inside(x, "expm1")) is not None:
            return do("add", y, self._log_one_minus_exp(do("neg", y)))
        if (y := self._inside(x, "neg", "expm1")) is not None:
            return self._log_one_minus_exp(y)
        if (y := self._inside(x, "erfc")) is not None:
            return self._log_erfc(y)
        if (y := self._beside_one(x)) is not None:
            return apply(self._tape, "log1p", y)
        if (pair := self._operands(x, "div")) and (y := self._inside(pair[0], "exp")) is not None:
            return do("sub", y, apply(self._tape, "log", pair[1]))
        if (pair := self._operands(x, "sub")) and (powers := self._exponents(*pair)):
            return do("add", powers[0], self._log_one_minus_exp(do("sub", powers[1], powers[0])))
        return self._log_sum_exp(x)

    def log1p(self, x: int) -> int | None:
        if (y := self._inside(x, "exp")) is not None:
            return self.softplus(y)
        if (y := self._inside(x, "neg", "sigmoid")) is not None:
            return self._do("neg", self.softplus(y))
        if (y := self._inside(x, "neg", "exp")) is not None:
            return self._log_one_minus_exp(y)
        return self._inside(x, "expm1")

    def exp(self, x: int) -> int | None:
        return None if (y := self._inside(x, "log")) is None else self._unless_negative(y)

    def neg(self, x: int) -> int | None:
        return self._inside(x, "neg")

    def add(self, a: int, b: int) -> int | None:
        for x, other in ((a, b), (b, a)):
            if self._is(other, -1) and (y := self._inside(x, "exp")) is not None:
                return self._do("expm1", y)
        return None

    def sub(self, a: int, b: int) -> int | None:
        do = self._do
        if self._is(b, 1) and (y := self._inside(a, "exp")) is not None:
            return do("expm1", y)
        if self._is(a, 1) and (y := self._inside(b, "exp")) is not None:
            return do("neg", do("expm1", y))
        if self._is(a, 1) and (y := self._inside(b, "sigmoid")) is not None:
            return self.sigmoid(do("neg", y))
        return None

    def pow(self, a: int, b: int) -> int | None:
        if self._is(b, -1):
            return self.div(self._number(1), a)
        return self.mul(a, a) if self._is(b, 2) else None

    def mul(self, a: int, b: int) -> int | None:
        return self._product([*self._factors(a, 1), *self._factors(b, 1)])

    def div(self, a: int, b: int) -> int | None:
        return self._product([*self._factors(a, 1), *self._factors(b, -1)])

    def _product(self, factors: list[tuple[int, int]]) -> int | None:
        """A stabler product of factors, each with the power 1 or -1, or None if there is none."""
        do = self._do
        tape = self._tape
        factors = [(x, power) for x, power in factors if not self._is(x, 1)]
        simpler = [self._as_sigmoid(*factor) for factor in factors]
        while merged := self._merged(simpler):
            simpler = merged
        if simpler == factors:
            return None
        # What varies least goes first, so that it is still computed once.
        simpler.sort(key=lambda factor: (tape.varies[factor[0]], -factor[1]))
        result = self._number(1)
        for factor, power in simpler:
            result = do("mul" if power > 0 else "div", result, factor)
        return result

    def _as_sigmoid(self, x: int, power: int) -> tuple[int, int]:
        """A factor 1 / (1 + exp(y)) as a sigmoid, and any other as it is."""
        if power < 0 and (rest := self._beside_one(x)) is not None and (y := self._inside(rest, "exp")) is not None:
            return self.sigmoid(self._negated(y)), 1
        return x, power

    def _merged(self, factors: list[tuple[int, int]]) -> list[tuple[int, int]] | None:
        """The factors, with the first two that have one stable product replaced by it."""
        for (i, (a, power)), (j, other) in product(enumerate(factors), repeat=2):
            if i != j and power > 0 and (both := self._pair(a, *other)) is not None:
                return [(both, 1), *(factor for at, factor in enumerate(factors) if at not in (i, j))]
        return None

    def _pair(self, a: int, b: int, power: int) -> int | None:
        """A stable form of a * b ** power, if there is one."""
        do = self._do
        if a == b and self._tape.nodes[a].op != "constant":
            if power < 0:
                return self._number(1)
            if (y := self._inside(a, "sqrt")) is not None:
                return self._unless_negative(y)
        if (x := self._inside(a, "exp")) is not None:
            if (y := self._inside(b, "exp")) is not None:
                return do("exp", do("add" if power > 0 else "sub", x, y))
            if power > 0 and self._inside(b, "sigmoid") == self._negated(x):
                return self.sigmoid(x)
            if power < 0 and (y := self._log_sum_exp(b)) is not None:
                return do("exp", do("sub", x, y))
        if power < 0 and (x := self._inside(a, "sigmoid")) is not None:
            return do("exp", x) if self._inside(b, "sigmoid") == self._negated(x) else None
        return None

    def _log_sum_exp(self, x: int) -> int | None:
        """log(x), if x is a sum of exponentials. The largest is taken out first."""
        tape = self._tape
        node = self._tape.nodes[x]
        if node.op == "pack" and len(distinct := list(dict.fromkeys(node.data))) < node.width:  # Once for each sum.
            if (found := _Rules(tape, len(distinct))._log_sum_exp(tape.pack(distinct))) is None:
                return None
            cell_for = dict(zip(distinct, tape.cells(found), strict=True))
            return tape.pack([cell_for[cell] for cell in node.data])
        do = self._do
        terms = list(self._terms(x))
        if len(terms) < 2 or not (powers := self._exponents(*terms)):
            return None
        top = reduce(lambda a, b: do("max", a, b), powers)
        is_finite = do("lt", do("max", top, do("neg", top)), inf)
        top = do("select", is_finite, top, 0.0)
        total = reduce(lambda a, b: do("add", a, b), [do("exp", do("sub", power, top)) for power in powers])
        return do("add", top, do("log", total))

    def _log_one_minus_exp(self, x: int) -> int:
        do = self._do
        far = do("log1p", do("neg", do("exp", x)))
        near = do("log", do("neg", do("expm1", x)))
        return do("select", do("lt", x, -log(2)), far, near)

    def _log_erfc(self, x: int) -> int:
        do = self._do
        square = do("mul", x, x)
        series = self._number(0)
        for order in (9.0, 7.0, 5.0, 3.0, 1.0):  # The asymptotic series, by Horner's rule.
            series = do("div", do("mul", do("add", series, 1.0), -order / 2), square)
        correction = do("log1p", series)
        leading = do("add", do("add", square, do("log", x)), log(pi) / 2)
        far = do("sub", correction, leading)
        return do("select", do("lt", x, _ERFC_ENDS), do("log", do("erfc", x)), far)

    def _unless_negative(self, x: int) -> int:
        return self._do("select", self._do("lt", x, 0.0), nan, x)

    def _negated(self, x: int) -> int:
        return apply(self._tape, "neg", x)

    def _do(self, op: str, *args: int | float) -> int:
        """Record an operation as it is written. An integer is a node, and a float is a number."""
        return self._tape.apply(op, *(self._number(arg) if isinstance(arg, float) else arg for arg in args))

    def _number(self, value: float) -> int:
        return self._tape.constant([value] * self._width)

    def _is(self, x: int, value: float) -> bool:
        """Whether every lane of the node is this constant."""
        node = self._tape.nodes[x]
        return node.op == "constant" and set(node.data) == {value}

    def _operands(self, x: int, op: str) -> list[int] | None:
        """The arguments of `op`, if it made every lane of this node."""
        tape = self._tape
        node = self._tape.nodes[x]
        made = {}
        for source in node.args if node.op == "pack" else (x,):
            name, args = tape.composites.get(source) or tape.nodes[source][:2]
            if name != op:
                return None
            made[source] = args
        if node.op != "pack":
            return list(made[x])
        operands = {source: [*map(tape.cells, args)] for source, args in made.items()}
        lanes = [[cells[cell % LANES] for cells in operands[cell // LANES]] for cell in node.data]
        return [tape.pack(cells) for cells in zip(*lanes, strict=True)]

    def _inside(self, x: int, *ops: str) -> int | None:
        """The y for which x is these functions of y, the outermost first."""
        for op in ops:
            if not (args := self._operands(x, op)):
                return None
            (x,) = args
        return x

    def _beside_one(self, x: int) -> int | None:
        """The y for which x is 1 + y."""
        if (pair := self._operands(x, "add")) and (self._is(pair[0], 1) or self._is(pair[1], 1)):
            return pair[1] if self._is(pair[0], 1) else pair[0]
        if (pair := self._operands(x, "sub")) and self._is(pair[0], 1):
            return self._negated(pair[1])
        return None

    def _exponents(self, *terms: int) -> list[int]:
        """The exponent of each term, or nothing unless every term is an exponential."""
        powers = [power for term in terms if (power := self._inside(term, "exp")) is not None]
        return powers if len(powers) == len(terms) else []

    def _terms(self, x: int) -> Iterator[int]:
        """The terms of a sum, as far as the first that is no exponential."""
        tape = self._tape
        waiting = [x]
        while waiting:
            x = waiting.pop()
            sums = [tape.nodes[cell // LANES] for cell in tape.cells(x)]
            if pair := self._operands(x, "add"):
                waiting += pair
            elif all(each.op == "total" for each in sums) and len({tape.nodes[s.args[0]].width for s in sums}) == 1:
                waiting += [tape.pack(cells) for cells in zip(*(tape.cells(s.args[0]) for s in sums), strict=True)]
            else:
                yield x
                if self._inside(x, "exp") is None:
                    return

    def _factors(self, x: int, power: int, depth: int = _DEPTH) -> Iterator[tuple[int, int]]:
        """The factors of x ** power, each with its power."""
        node = self._tape.nodes[x]
        if depth and (node.op != "pack" or len(node.args) == 1):
            for op, sign in (("mul", 1), ("div", -1)):
                if pair := self._operands(x, op):
                    yield from self._factors(pair[0], power, depth - 1)
                    yield from self._factors(pair[1], sign * power, depth - 1)
                    return
        yield x, power
