"""Parses JSON and TOML within a limit on nesting, since whatever walks their content does so by recursion."""

import json
import re
import tomllib
from collections.abc import Callable
from typing import Any

from ...core.errors import InputError
from ...core.notices import fault

MOST_LEVELS = 100

# tomllib's memory grows with the square of a dotted key's parts, so such a key is found before parsing.
_LONG_KEY = re.compile(rf"""^[ \t\[]*+(?:(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+){{{MOST_LEVELS}}}""", re.M)


def parse_json(content: bytes) -> Any:
    """Raises InputError if it is nested too deeply, and ValueError if it is not JSON."""
    return _shallow(lambda: json.loads(content))


def parse_toml(text: str) -> dict[str, Any]:
    """Raises InputError if it is nested too deeply, and ValueError if it is not TOML."""
    if _LONG_KEY.search(text):
        raise _too_deep()
    return _shallow(lambda: tomllib.loads(text))


def _shallow(parse: Callable[[], Any]) -> Any:
    try:
        content = parse()
    except RecursionError:
        raise _too_deep() from None
    level = [content]
    for _ in range(MOST_LEVELS + 1):
        parts = [each.values() if isinstance(each, dict) else each for each in level if isinstance(each, dict | list)]
        if not parts:
            return content
        level = [inner for part in parts for inner in part]
    raise _too_deep()


def _too_deep() -> InputError:
    return InputError(fault("study.too_deep", most=MOST_LEVELS))
