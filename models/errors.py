"""The errors that a model raises."""

from difflib import get_close_matches
from typing import Any

from ..core.errors import NoticeError
from ..core.notices import Notice, fault


class ModelError(NoticeError):
    """A fault in a model's declaration, or a request that the model cannot answer.

    Your own model may raise it with one or more sentences. The user is then shown them as faults of the input.

    Attributes:
        notices: A `Notice` for each fault.
    """


class ExpressionError(ModelError):
    """A fault that is found after its expression was written. `stack` says where that was."""

    def __init__(self, fault: Notice | str, *expressions: Any) -> None:
        super().__init__(fault)
        self.stack = [frame for each in expressions for stack in getattr(each.tag, "trace", []) for frame in stack]


def missing_member(model: object, member: str) -> ModelError:
    """The error for a model whose class lacks a member that is needed of it."""
    own_classes = [kind for kind in type(model).__mro__ if not kind.__module__.startswith(f"{__package__}.")]
    like = get_close_matches(member, [name for kind in own_classes for name in vars(kind)], n=1)
    return ModelError(fault("check.missing_member", model=type(model).__name__, member=member, like=like))
