from typing import Any

from . import changes
from .changes import headlines_before, news_in_words  # noqa: F401  # FORWARD


def how_updated(update: Any) -> str:  # TEMPORARY: use changes.how_updated(view, with_reason=...)
    update = dict(update)
    return f"{changes._METHODS.get(update['method'], '')} {update.get('reason') or ''}".strip()
