"""Finds the model that a study names, and checks the options chosen for it."""

from collections.abc import Mapping
from importlib import import_module
from math import isfinite
from pathlib import Path
from typing import Any

from ...core.errors import Faults, InputError
from ...models import Model, Option
from ..runtime.errors import suggest
from .settings import builtin_studies
from .user_model import load_user_model

_SWITCHES = {"true": True, "yes": True, "on": True, "1": True, "false": False, "no": False, "off": False, "0": False}


def find_model(name: str, folder: Path) -> tuple[type[Model], Mapping[str, bytes]]:
    """The model, and its source files if it is a user's own."""
    if "." in name or ":" in name:
        return load_user_model(name, folder)
    builtin = sorted({folder.parents[1].name for folder in builtin_studies().values()})
    if name not in builtin:
        raise InputError(f"there is no model '{name}'. {suggest(name, builtin)} For your own, name its .py file.")
    exported = vars(import_module(f"...models.{name}", __package__)).values()
    return next(item for item in exported if isinstance(item, type) and issubclass(item, Model)), {}


def choose_options(model: type[Model], given: Mapping[str, Any], where: str, faults: Faults) -> dict[str, Any]:
    """The sound choices among those given, each of its option's type."""
    chosen = {}
    for name, value in given.items():
        with faults.caught(where):
            if name not in model.options:
                raise InputError(f"the model has no option '{name}'. {suggest(name, model.options)}")
            chosen[name] = _choice(name, model.options[name], value)
    return chosen


def _choice(name: str, option: Option, value: Any) -> Any:
    text = str(value).strip().lower()
    if isinstance(option.default, bool):
        if text not in _SWITCHES:
            raise InputError(f"{name} is '{value}', but must be true or false.")
        return _SWITCHES[text]
    if isinstance(option.default, str):
        choices = {choice.lower(): choice for choice in option.choices}
        if choices and text not in choices:
            raise InputError(f"{name} cannot be '{value}'. {suggest(text, option.choices)}")
        return choices.get(text, str(value))
    number, (low, high) = as_number(name, value), option.limits
    if not low <= number <= high:
        raise InputError(f"{name} is {value}, but must lie between {low:g} and {high:g}.")
    return number


def as_number(name: str, value: Any) -> float:
    try:
        if isfinite(number := float(str(value))):
            return number
    except ValueError:
        pass
    raise InputError(f"{name} is '{value}', but must be a number, such as 0.5.")
