"""The separate modes that the search found, in words."""

from collections.abc import Mapping
from typing import Any

from ...core.words import listed, number, percent


def place_of(mode: Mapping[str, Any]) -> str:
    values = mode.get("parameters") or {}
    return listed([f"{name} near {number(value)}" for name, value in values.items()], 9)


def holding_mass(info: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    """The modes with a share of the draws and, in a run that failed, those that could not be weighed."""
    modes = info.get("modes") or []
    return [mode for mode in modes if mode["weight"] or (mode["weight"] is None and not info["converged"])]


def modes_warning(info: Mapping[str, Any]) -> list[str]:
    """A sentence, if more than one mode holds mass."""
    modes = holding_mass(info)
    if len(modes) < 2:
        return []

    def described(mode: Mapping[str, Any]) -> str:
        weight, effective = mode["weight"], info["ess_min"] or 1
        share = "an unknown share" if weight is None else f"{percent(weight, effective)} of the draws"
        return " with ".join(filter(None, [share, place_of(mode)]))

    shown = [*map(described, modes[:4]), *([f"and {len(modes) - 4} more"] if len(modes) > 4 else [])]
    return [
        f"The posterior has {len(modes)} separate modes: {'; '.join(shown)}. "
        "A median may fall between them, where the model does not fit, so use the draws."
    ]
