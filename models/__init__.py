"""Models as PyTensor graphs, and the parts to build one from."""

from .errors import ModelError
from .model import Draws, Measure, Model, Option, Query, Reused, Table, UsualErrors
from .parameters import POSITIVE, PROPORTION, REAL, Parameters, Tensor, Vector
from .results import Curves, Decision, Heatmap, Outcome, Result, Trajectory
from .series import Series
from .simulator import Simulator
from .steps import Steps, iterate

__all__ = [
    "POSITIVE",
    "PROPORTION",
    "REAL",
    "Curves",
    "Decision",
    "Draws",
    "Heatmap",
    "Measure",
    "Model",
    "ModelError",
    "Option",
    "Outcome",
    "Parameters",
    "Query",
    "Result",
    "Reused",
    "Series",
    "Simulator",
    "Steps",
    "Table",
    "Tensor",
    "Trajectory",
    "UsualErrors",
    "Vector",
    "iterate",
]
