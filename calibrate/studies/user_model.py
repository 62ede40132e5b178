"""Runs a user's own model file, and turns its errors into messages about their line."""

import linecache
import re
import traceback
import types
from collections.abc import Generator, Iterable, Mapping, Sequence
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

from pytensor.graph.basic import Variable

from ...core.errors import InputError
from ...models import Model, ModelError
from ...models.coverage import WAY_TO_WRITE
from ..runtime.errors import suggest
from .model_files import ModelFiles
from .own_modules import OwnModules, user_files

_TENSOR_MISUSE = {
    "boolean": "A Python `if`, `min`, `max`, `and` or `or`, or a NumPy function that compares, was applied to "
    "a tensor, which has no value yet. Use pytensor.tensor's `where`, `minimum` or `maximum`.",
    "TensorVariable": "NumPy, `math` or plain Python was applied to a tensor, which has no value yet. "
    "Use the function of the same name in pytensor.tensor.",
    "with a sequence": "A tensor was put into a NumPy array. Use pytensor.tensor's `stack`.",
}

# What NumPy and a list say when they are indexed by a tensor.
_INDEX_BY_TENSOR = re.compile(r"only integers, slices|indices must be integers.*Tensor")


def is_users(reference: str) -> bool:
    """Whether a study's `model` is a user's own, and not built in."""
    return "." in reference or ":" in reference


def load_user_model(reference: str, folder: Path) -> tuple[type[Model], Mapping[str, bytes]]:
    """The model named `file.py`, `file.py:Name` or `package.module:Name`, and the files that it needs."""
    location, _, name = reference.partition(":")
    with model_faults():
        module, files = _run_file(location, folder) if location.endswith(".py") else _import(location)
    models = {key: item for key, item in vars(module).items() if isinstance(item, type) and issubclass(item, Model)}
    if name:
        if name not in models:
            raise InputError(f"{location} has no Model subclass '{name}'. {suggest(name, models)}")
        return models[name], files
    own = [model for model in models.values() if model.__module__ == module.__name__]
    if len(own) != 1:
        raise InputError(f"{location} defines {len(own)} Model subclasses. Define one, or name it: '{location}:Name'.")
    return own[0], files


def _run_file(name: str, folder: Path) -> tuple[types.ModuleType, Mapping[str, bytes]]:
    if Path(name).name != name or not (folder / name).is_file():
        raise InputError(f"there is no file '{name}' beside study.toml. Put the model's file in the study's folder.")
    files = ModelFiles(folder, name)
    return OwnModules(files).run_model(name), files


def _import(name: str) -> tuple[types.ModuleType, dict[str, bytes]]:
    try:
        module = import_module(name)
    except Exception as error:
        raise InputError(f"the module '{name}' cannot be imported: {error}. Install it beside prepcal.") from error
    source = Path(module.__file__ or "")
    user_files.add(str(source))
    # Under another ending, so that the copy is a record and is never imported in the module's place.
    return module, {f"{source.name}.txt": source.read_bytes()} if source.suffix == ".py" else {}


@contextmanager
def model_faults() -> Generator[None]:
    """A fault in a model is bad input. Errors that never passed through a model are ours, and stay as they are."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        # The solver words another's error anew, and only the first knows the user's line.
        first = error.__cause__ if isinstance(error, ModelError) and error.__cause__ else error
        frames = [*traceback.extract_tb(error.__traceback__), *traceback.extract_tb(first.__traceback__)]
        places = [*((frame.filename, frame.lineno) for frame in frames), *getattr(error, "stack", [])]
        if isinstance(error, SyntaxError):
            places.append((error.filename or "", error.lineno))
        message = _by_time(first, users_line(places).partition("\n")[2]) or _explained(error)
        if not (line := users_line(places, message)) and not isinstance(error, ModelError):
            raise
        raise InputError(line or message) from error


def users_line(stack: Iterable[Sequence[Any]], message: str = "") -> str:
    """The last place in a user's file, among frames that each begin with a file and a line; blank if there is none."""
    if not (places := [(file, line or 0) for file, line, *_ in stack if file in user_files]):
        return ""
    file, line = places[-1]
    linecache.checkcache(file)
    return f"{file}, line {line}: {message}".rstrip() + f"\n    {linecache.getline(file, line).strip()}"


def _by_time(error: BaseException, code: str) -> str:
    """The way to write a table by time, if that is what the user's line tries."""
    if isinstance(error, ModelError):
        return ""
    is_of_tensor = isinstance(error, TypeError | ValueError) and bool(
        re.search("Tensor|sequence|dtype\\('O'\\)|object|boolean", str(error))
    )
    is_key = isinstance(error, KeyError) and any(isinstance(key, Variable) for key in error.args)
    is_read = is_of_tensor and re.search(r"interp|searchsorted|Spline|\[\s*(int|round|(math|np)\.floor)\(", code)
    if is_read or is_key or _INDEX_BY_TENSOR.search(str(error)):
        return f"NumPy or plain Python cannot interpolate or index by a tensor, which has no value yet. {WAY_TO_WRITE}"
    return ""


def _explained(error: Exception) -> str:
    if isinstance(error, ModelError):
        return str(error)
    text = error.msg if isinstance(error, SyntaxError) else str(error).strip().partition("\n")[0]
    if isinstance(error, TypeError | ValueError):
        for sign, explanation in _TENSOR_MISUSE.items():
            if sign in text:
                return f"{explanation} ({text})"
    return f"{type(error).__name__}: {text}"
