"""The text of the files that we write: CSV in which users' text stays text, and strict JSON."""

import json
import re
from math import isfinite
from typing import Any

import numpy as np
import pandas as pd

from ...core.notices import Notice

UNTRUSTED = "NOT TRUSTED: this run failed its checks"

# A spreadsheet runs a cell that starts with one of these as a formula. An apostrophe in front disarms it.
_FORMULA = re.compile(r"\s*[=+\-@]")


def as_csv(table: pd.DataFrame, *, trusted: bool = True) -> bytes:
    """A table as CSV, with a byte-order mark only where Excel needs one. A failed run's rows each carry a warning."""
    if not trusted:
        table = table.assign(warning=UNTRUSTED)
    text = table.map(disarmed).rename(columns=disarmed).to_csv(index=False, lineterminator="\n")
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


def rearmed(cell: Any) -> Any:
    """A cell as it was before `as_csv`."""
    return cell[1:] if isinstance(cell, str) and cell.startswith("'") and _FORMULA.match(cell[1:]) else cell


def disarmed(cell: Any) -> Any:
    """A cell that no spreadsheet will run."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def as_json(content: Any) -> bytes:
    """The content as a JSON file that any parser accepts."""
    return (json.dumps(plain(content), indent=2, allow_nan=False) + "\n").encode()


def plain(item: Any) -> Any:
    """The item as strict JSON holds it, where an undefined figure is null."""
    if isinstance(item, Notice):
        return str(item)
    if isinstance(item, dict):
        return {key: plain(value) for key, value in item.items()}
    if isinstance(item, list | tuple):
        return [plain(value) for value in item]
    item = item.item() if isinstance(item, np.generic) else item
    return None if isinstance(item, float) and not isfinite(item) else item
