from typing import Any

from ..stored.record import NewTarget
from .changes import surprise_notice


def surprise_in_words(found: Any) -> Any:  # TEMPORARY: use changes.surprise_notice(NewTarget)
    return surprise_notice(NewTarget.model_validate(found))
