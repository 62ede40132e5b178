"""Writes strict JSON."""

import json
from math import isfinite
from typing import Any

import numpy as np

from ...core.notices import Notice


def as_json(content: Any) -> bytes:
    return (json.dumps(plain(content), indent=2, allow_nan=False) + "\n").encode()


def plain(item: Any) -> Any:
    """As strict JSON holds it, where an undefined figure is null."""
    if isinstance(item, Notice):
        return str(item)
    if isinstance(item, dict):
        return {key: plain(value) for key, value in item.items()}
    if isinstance(item, list | tuple):
        return [plain(value) for value in item]
    item = item.item() if isinstance(item, np.generic) else item
    return None if isinstance(item, float) and not isfinite(item) else item
