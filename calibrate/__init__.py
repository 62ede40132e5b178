"""Calibrate a study, and work with its runs. Each name is imported on first use, so that light commands stay quick."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ..core.errors import InputError
    from ..core.notices import Notice
    from .runs.run import Run, open_run
    from .runtime.progress import Cancelled, Event, Observer
    from .studies.loading import load_study
    from .surveillance import Selection
    from .verbs.allocate import allocate
    from .verbs.backtest import backtest
    from .verbs.batch import batch
    from .verbs.check import check
    from .verbs.compare import compare
    from .verbs.data import data
    from .verbs.fit import build_model, fit
    from .verbs.lhs import lhs
    from .verbs.manual import manual
    from .verbs.next_survey import next_survey
    from .verbs.report import report
    from .verbs.scenario import scenario
    from .verbs.studies import init, list_studies
    from .verbs.update import update
    from .verbs.validate import validate
    from .verbs.what_if import what_if

__all__ = [
    "Cancelled",
    "Event",
    "InputError",
    "Notice",
    "Observer",
    "Run",
    "Selection",
    "allocate",
    "backtest",
    "batch",
    "build_model",
    "check",
    "compare",
    "data",
    "fit",
    "init",
    "lhs",
    "list_studies",
    "load_study",
    "manual",
    "next_survey",
    "open_run",
    "report",
    "scenario",
    "update",
    "validate",
    "what_if",
]

# Any other name has a module of its own among the verbs.
_MODULES = {
    "Cancelled": "runtime.progress",
    "Event": "runtime.progress",
    "Observer": "runtime.progress",
    "InputError": ".core.errors",
    "Notice": ".core.notices",
    "Run": "runs.run",
    "Selection": "surveillance",
    "build_model": "verbs.fit",
    "init": "verbs.studies",
    "list_studies": "verbs.studies",
    "load_study": "studies.loading",
    "open_run": "runs.run",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module("." + _MODULES.get(name, f"verbs.{name}"), __name__), name)


def __dir__() -> list[str]:
    return list(__all__)
