"""Turns a table's figures into the model's units: proportions, rates per person and unit of time, and numbers."""

import re
from decimal import Decimal

from ...core.errors import InputError

_PERCENT = {"%", "percent", "per cent", "percentage", "pct"}
_NUMBER = {"number", "count", "people", "persons", "cases"}
_POPULATION = r"(?:(?:uninfected |hiv negative )?(?:people|persons?|population|adults)|uninfected)"


def is_percent(unit: str) -> bool:
    return unit.strip().lower() in _PERCENT


def model_unit(kind: str, time_unit: str) -> str:
    return {"proportion": "proportion", "rate": f"per person-{time_unit}", "count": "number"}[kind]


def unit_divisor(unit: str, kind: str, time_unit: str) -> int:
    """What a figure in `unit` is divided by, for a measure of this kind."""
    text = re.sub(r"^per(?=\d)|^/", "per ", re.sub(r"[\s_\-\u2010-\u2015]+", " ", unit.strip().lower())).strip()
    if not text or text in (_NUMBER if kind == "count" else {"proportion", "fraction"}):
        return 1
    if kind != "count":
        if text in _PERCENT:
            return 100
        person_time = rf"(?:{_POPULATION} )?(?:per |a )?(?:woman )?{re.escape(time_unit)}s?"
        person_time += "|pys?|pyar|pyrs" if time_unit == "year" else ""
        base = f"{_POPULATION}|{person_time}" if kind == "rate" else _POPULATION
        if match := re.fullmatch(rf"per +(1(?:[, ]?0)*)? ?(?:{base})?", text):
            return int(re.sub(r"\D", "", match[1] or "1"))
    expected = {
        "proportion": "proportion, percent or per 1000",
        "rate": f"per person-{time_unit}, per 100 person-{time_unit}s or per 1000",
        "count": "number",
    }[kind]
    raise InputError(f"the unit '{unit}' does not suit a {kind}. Use {expected}.")


def divided(figure: float, divisor: int) -> float:
    """In decimal, so that 24.4 percent is 0.244 and not 0.24400000000000002."""
    return float(Decimal(repr(figure)) / divisor)
