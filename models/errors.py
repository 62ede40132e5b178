"""The errors that a model raises."""

from typing import Any

from ..core.errors import NoticeError
from ..core.notices import Notice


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
