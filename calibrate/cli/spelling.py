"""Remedies as the terminal takes them: the one place where an option becomes a flag."""

import re
from collections.abc import Mapping
from typing import Any

from ...core.wording import Spelling


class Flags(Spelling):
    """Writes `place="Homa Bay"` as `--place "Homa Bay"`."""

    def option(self, name: str, value: Any = None) -> str:
        flag = f"--{name.replace('_', '-')}"
        if value is None or value is True:
            return flag
        if isinstance(value, Mapping):
            value = [f"{key}={each}" for key, each in value.items()]
        values = value if isinstance(value, list) else [value]
        return " ".join(f"{flag} {_as_typed(each)}" for each in values)

    def command(self, verb: str, *arguments: Any, **options: Any) -> str:
        flags = [self.option(name, value) for name, value in options.items() if value is not False]
        return " ".join(["prepcal", verb.replace("_", "-"), *map(_as_typed, arguments), *flags])


def _as_typed(value: Any) -> str:
    """In double quotes where it needs any, since every shell takes those."""
    text = str(value)
    return text if re.fullmatch(r"[\w.:/=+-]+", text) else f'"{text}"'
