"""A fit's summary keeps to one screen."""

import sys
from dataclasses import replace
from textwrap import wrap

import pandas as pd
import pytest
from rich.text import Text

from prepcal.calibrate.cli.printing import print_run
from prepcal.calibrate.cli.spelling import Flags
from prepcal.core.wording import remedies_spelt


@pytest.fixture(autouse=True)
def in_the_terminal():
    with remedies_spelt(Flags()):
        yield


def crowded(run, targets, notes):
    table = pd.concat([run.targets] * (targets // len(run.targets)), ignore_index=True)
    table["year"] = [str(1800 + at) for at in range(len(table))]
    table["target"] = table["measure"] + " " + table["group"] + " " + table["year"]
    table.loc[len(table) - 3, "fit_median"] = 0.9
    return replace(run, targets=table, info=run.info | {"notes": [f"Remark {at}." for at in range(notes)]})


@pytest.mark.parametrize("targets", [4, 40, 400])
def test_it_fits_a_screen_and_still_names_the_worst_target_and_folds_the_notes(kenya_run, capsys, targets):
    print_run(crowded(kenya_run, targets, notes=50))
    out, err = capsys.readouterr()
    assert sum(len(wrap(line, 120)) or 1 for line in out.splitlines()) < 30
    assert "misses 1 target" in out and 'chance does not explain: "HIV incidence' in out
    assert str(1797 + targets) in out and "prepcal manual troubleshooting" in out and "Infections averted" in out
    assert "50 routine notes" in out and "Remark" not in out + err


def test_it_fits_a_small_terminal_too(kenya_run, capsys, monkeypatch):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    for name, value in {"COLUMNS": "80", "LINES": "24", "NO_COLOR": "1", "TERM": "xterm"}.items():
        monkeypatch.setenv(name, value)
    print_run(crowded(kenya_run, 40, notes=0))
    shown = Text.from_ansi(capsys.readouterr().out).plain  # The codes for bold take no room.
    assert sum(len(wrap(line, 80)) or 1 for line in shown.splitlines()) <= 24
