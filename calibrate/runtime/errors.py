from collections.abc import Iterable

from ...core.errors import did_you_mean


def suggest(given: str, known: Iterable[str]) -> str:
    return str(did_you_mean(given, known))
