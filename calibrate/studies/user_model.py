"""Runs a user's own model file, and turns its errors into faults at their line."""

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

from ...core.errors import InputError, did_you_mean
from ...core.notices import Notice, fault
from ...models import Model, ModelError
from ...models.coverage import WAY_TO_WRITE
from .model_files import ModelFiles
from .model_imports import ModelImporter, user_files

# A phrase in another library's error, and the code of the fault that explains it.
_TENSOR_MISUSE = {
    "boolean": "user_model.tensor_compared",
    "TensorVariable": "user_model.tensor_as_number",
    "with a sequence": "user_model.tensor_in_array",
}

# What NumPy and a list say when they are indexed by a tensor.
_INDEX_BY_TENSOR = re.compile(r"only integers, slices|indices must be integers.*Tensor")
_MET_A_TENSOR = re.compile(r"Tensor|sequence|dtype\('O'\)|object|boolean")
# Code that reads a table by time.
_LOOK_UP = re.compile(r"interp|searchsorted|Spline|\[\s*(int|round|(math|np)\.floor)\(")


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
            suggestion = did_you_mean(name, models)
            raise InputError(fault("user_model.no_such_class", module=location, name=name, suggestion=suggestion))
        return models[name], files
    own = [model for model in models.values() if model.__module__ == module.__name__]
    if len(own) != 1:
        raise InputError(fault("user_model.not_one_class", module=location, count=len(own)))
    return own[0], files


def _run_file(name: str, folder: Path) -> tuple[types.ModuleType, Mapping[str, bytes]]:
    if Path(name).name != name or not (folder / name).is_file():
        raise InputError(fault("user_model.no_file", name=name))
    files = ModelFiles(folder, name)
    return ModelImporter(files).run_model(name), files


def _import(name: str) -> tuple[types.ModuleType, dict[str, bytes]]:
    try:
        module = import_module(name)
    except Exception as error:
        raise InputError(fault("user_model.not_importable", name=name, reason=str(error))) from error
    source = Path(module.__file__ or "")
    user_files.add(str(source))
    # Under another ending, so that the copy is a record and is never imported in the module's place.
    return module, {f"{source.name}.txt": source.read_bytes()} if source.suffix == ".py" else {}


@contextmanager
def model_faults() -> Generator[None]:
    """Turns an error in a model's code into an InputError, since that is bad input.

    Errors that never passed through a model are ours, and stay as they are.
    """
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
        line = users_line(places)
        if _looks_up_by_tensor(first, line.figures["source"] if line else ""):
            causes = [fault("user_model.tensor_as_index", remedy=WAY_TO_WRITE)]
        else:
            causes = _explain(error)
        if line := users_line(places, *causes):
            raise InputError(line) from error
        if isinstance(error, ModelError):
            raise InputError(*causes) from error
        raise


def users_line(stack: Iterable[Sequence[Any]], *causes: Notice) -> Notice | None:
    """A fault at the last line of a user's code, among frames that each begin with a file and a line; or None."""
    places = [(file, line or 0) for file, line, *_ in stack if file in user_files]
    if not places:
        return None
    file, line = places[-1]
    linecache.checkcache(file)
    source = linecache.getline(file, line).strip()
    return fault("user_model.at_line", line=line, source=source, causes=causes).at(file)


def _looks_up_by_tensor(error: BaseException, source: str) -> bool:
    """Whether the user's line of `source` failed by reading a table at a time that is a tensor."""
    if isinstance(error, ModelError):
        return False
    met_a_tensor = isinstance(error, TypeError | ValueError) and _MET_A_TENSOR.search(str(error))
    is_key = isinstance(error, KeyError) and any(isinstance(key, Variable) for key in error.args)
    return bool((met_a_tensor and _LOOK_UP.search(source)) or is_key or _INDEX_BY_TENSOR.search(str(error)))


def _explain(error: Exception) -> list[Notice]:
    if isinstance(error, ModelError):
        return error.notices
    text = error.msg if isinstance(error, SyntaxError) else str(error).strip().partition("\n")[0]
    if isinstance(error, TypeError | ValueError):
        for phrase, code in _TENSOR_MISUSE.items():
            if phrase in text:
                return [fault(code, text=text)]
    return [fault("user_model.exception", kind=type(error).__name__, text=text)]
