"""Arithmetic on parameters, such as `1 / sqrt(precision)`. Its text is parsed, and never evaluated as Python."""

import operator
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache
from typing import Any, NoReturn

import numpy as np

from ..core.errors import NoticeError
from ..core.notices import fault
from .maths import ARRAYS

_MOST_CHARACTERS = 500
_MOST_LEVELS = 20

_OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "^": operator.pow}
_FUNCTIONS: dict[str, Callable[[Any, Any], Any]] = {
    "sqrt": lambda xp, x: xp.sqrt(x),
    "exp": lambda xp, x: xp.exp(x),
    "log": lambda xp, x: xp.log(x),
    "logit": lambda xp, x: xp.log(x) - xp.log1p(-x),
    "expit": lambda xp, x: xp.expit(x),
    "abs": lambda xp, x: abs(x),
}
_SPELLINGS = {"ln": "log", "inv_logit": "expit", "invlogit": "expit", "ilogit": "expit"}
_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u00d7": "*", "\u00b7": "*", "\u00f7": "/", "\u00b2": "^2"})
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?(?: ?%)?"
_NAME = r"[^\W\d]\w*(?: ?\[[^\[\]]+\])?"
# How tightly each operator binds. A name, a number or a function binds tightest.
_BINDING = {"+": 1, "-": 1, "*": 2, "/": 2, "negative": 3, "^": 4}
_TIGHTEST = 5

type Term = float | Formula
type Lookup = Callable[[Sequence[str]], Any]
"""Gives the values of the parameters with these names."""


class PriorError(NoticeError):
    """Text or a row that makes no distribution, or priors that cannot hold together."""


@dataclass(frozen=True)
class Formula:
    """An `operation` on its `operands`, or else just the parameter `name`. `str` gives text that reads back as it."""

    operation: str = ""
    operands: tuple[Term, ...] = ()
    name: str = ""

    @property
    def names(self) -> list[str]:
        """The parameters that it reads."""
        if self.name:
            return [self.name]
        return list(dict.fromkeys(name for operand in self.operands for name in names_of(operand)))

    def renamed(self, new_name: Callable[[str], str]) -> "Formula":
        """The same arithmetic, on the parameters that `new_name` gives for its own."""
        if self.name:
            return Formula(name=new_name(self.name))
        operands = (each.renamed(new_name) if isinstance(each, Formula) else each for each in self.operands)
        return Formula(self.operation, tuple(operands))

    def evaluate(self, xp: Any, value_of: Callable[[str], Any]) -> Any:
        """Its value, from each parameter's. `xp` is `ARRAYS` or `GRAPHS`."""
        return evaluate_alike(xp, [self], lambda names: value_of(names[0]))

    def __str__(self) -> str:
        if self.name:
            # A model may spell a name with spaces or hyphens, where a table has underscores.
            stem, bracket, labels = self.name.partition("[")
            return re.sub(r"[\s\-\u2013]+", "_", stem) + bracket + labels
        if self.operation in _FUNCTIONS:
            return f"{self.operation}({as_text(self.operands[0])})"
        binding = _BINDING[self.operation]
        if self.operation == "negative":
            return f"-{_bracketed(self.operands[0], binding)}"
        left, right = self.operands
        if self.operation == "^":
            return f"{_bracketed(left, _TIGHTEST)}^{_bracketed(right, _BINDING['negative'])}"
        return f"{_bracketed(left, binding)} {self.operation} {_bracketed(right, binding + 1)}"


def names_of(term: Term) -> list[str]:
    """The parameters that a number or a formula reads."""
    return term.names if isinstance(term, Formula) else []


def as_text(term: Term) -> str:
    """A number or a formula as text that `parse_arithmetic` reads back."""
    return str(term) if isinstance(term, Formula) else str(term).removesuffix(".0")


def _bracketed(term: Term, least_binding: int) -> str:
    operation = term.operation if isinstance(term, Formula) else "negative" if term < 0 else ""
    return as_text(term) if _BINDING.get(operation, _TIGHTEST) >= least_binding else f"({as_text(term)})"


def outline(term: Term) -> Any:
    """What is left without the names and the numbers. Terms with one outline can be worked out together."""
    return (term.operation, *map(outline, term.operands)) if isinstance(term, Formula) else None


def evaluate_alike(xp: Any, terms: Sequence[Any], values_of: Lookup) -> Any:
    """The values of terms that have one outline, side by side."""
    first = terms[0]
    if not isinstance(first, Formula):
        return np.float64(first) if len(set(terms)) == 1 else np.array(terms, dtype=float)
    if first.name:
        return values_of([term.name for term in terms])
    columns = zip(*(term.operands for term in terms), strict=True)
    operands = [evaluate_alike(xp, column, values_of) for column in columns]
    if first.operation in _FUNCTIONS:
        return _FUNCTIONS[first.operation](xp, *operands)
    return -operands[0] if first.operation == "negative" else _OPERATORS[first.operation](*operands)


def combined(operation: str, *operands: Term) -> Term:
    """The formula of this operation, or its result if the operands are all numbers."""
    formula = Formula(operation, operands)
    if any(isinstance(operand, Formula) for operand in operands):
        return formula
    with np.errstate(all="ignore"):
        return float(formula.evaluate(ARRAYS, float))


@lru_cache(maxsize=4096)
def parse_arithmetic(text: str) -> Term:
    """The formula in this text, or the number if it names no parameter. Raises PriorError if it is neither."""
    if len(text) > _MOST_CHARACTERS:
        raise PriorError(fault("priors.arithmetic_too_long", start=text[:30], most=_MOST_CHARACTERS))
    return _Parser(text.strip()).whole()


class _Parser:
    """Reads arithmetic by precedence climbing."""

    def __init__(self, text: str) -> None:
        self._text = text
        plain = re.sub(r"\[[^\[\]]*\]|.", lambda part: part[0] if part[0][1:] else part[0].translate(_SIGNS), text)
        self._tokens = re.findall(rf"{_NUMBER}|{_NAME}|\*\*|\S", plain)[::-1]

    def whole(self) -> Term:
        term = self._expression(least_binding=1, depth=0)
        if self._tokens:
            self._refuse(self._take())
        self._check_depth(_depth_of(term))
        return term

    def _expression(self, least_binding: int, depth: int) -> Term:
        # Brackets that the text needs add a level of their own.
        self._check_depth(depth // 2)
        term = self._operand(depth)
        while self._next() in _OPERATORS and _BINDING[self._next()] >= least_binding:
            sign = self._take()
            # Powers group from the right, and the rest from the left.
            right = self._expression(_BINDING[sign] + (sign != "^"), depth + 1)
            term = self._finite(combined(sign, term, right))
        return term

    def _operand(self, depth: int) -> Term:
        token = self._take()
        if token in ("+", "-"):
            term = self._expression(_BINDING["negative"], depth + 1)
            return combined("negative", term) if token == "-" else term
        if token == "(":
            term = self._expression(1, depth + 1)
            if (closing := self._take()) != ")":
                self._refuse(closing)
            return term
        if re.fullmatch(_NUMBER, token):
            number = self._finite(float(token.rstrip(" %")))
            return float(Decimal(str(number)) / 100) if token.endswith("%") else number
        if not re.fullmatch(_NAME, token):
            self._refuse(token)
        if self._next() != "(":
            return Formula(name=token)
        function = _SPELLINGS.get(token.lower(), token.lower())
        if function not in _FUNCTIONS:
            raise PriorError(fault("priors.unknown_function", name=token, text=self._text, known=list(_FUNCTIONS)))
        return self._finite(combined(function, self._operand(depth)))

    def _next(self) -> str:
        return self._tokens[-1].replace("**", "^") if self._tokens else ""

    def _take(self) -> str:
        token = self._next()
        del self._tokens[-1:]
        return token

    def _finite(self, term: Term) -> Term:
        if not isinstance(term, Formula) and not np.isfinite(term):
            raise PriorError(fault("priors.arithmetic_not_finite", text=self._text))
        return term

    def _check_depth(self, depth: int) -> None:
        if depth > _MOST_LEVELS:
            raise PriorError(fault("priors.arithmetic_too_deep", start=self._text[:30], most=_MOST_LEVELS))

    def _refuse(self, token: str) -> NoReturn:
        raise PriorError(fault("priors.bad_arithmetic", text=self._text, token=token))


def _depth_of(term: Term) -> int:
    return 1 + max(map(_depth_of, term.operands)) if isinstance(term, Formula) and term.operands else 0
