import json
import pickle
from math import inf

import numpy as np
import pytest

from prepcal.calibrate.cli.spelling import Flags
from prepcal.core.errors import Faults, InputError, did_you_mean
from prepcal.core.notices import Location, Notice, Notices, as_stored, fault, from_stored, note
from prepcal.core.wording import Spelling

TARGETS = Location("targets.csv")


def unknown(name, row, where=TARGETS):
    return fault("general.choices", names=[name], more=0).at(where, row=row, column="measure")


def test_a_fault_that_rows_share_is_worded_once_and_still_marks_each_cell():
    rows = [2, 3, *range(7, 47)]
    error = InputError(*(unknown("cases", row) for row in rows))
    assert error.faults == ["targets.csv, rows 2, 3 and 7 to 46: Expected one of: cases."]
    assert [(each.file, each.row, each.column) for each in error.notices] == [
        ("targets.csv", row, "measure") for row in rows
    ]


def test_many_faults_of_one_kind_are_shown_by_the_first():
    assert InputError(*(unknown(f"week_{row}", row) for row in range(2, 28))).faults == [
        "targets.csv, row 2: Expected one of: week_2. The same kind of fault is in rows 3 to 27."
    ]


def test_faults_with_their_own_mends_or_in_other_tables_stay_apart():
    faults = [
        fault("general.text", text=name, suggestion=did_you_mean(f"{name}x", [name])).at(TARGETS, row=row)
        for row, name in enumerate(["alpha", "beta", "gamma", "delta", "epsilon"], 2)
    ]
    faults += [unknown("a", 2, Location("a.csv")), unknown("a", 3, Location("b.xlsx", "Surveys"))]
    assert InputError(*faults).faults == [str(each) for each in faults]
    assert str(faults[-1]).startswith("b.xlsx, sheet 'Surveys', row 3: ")


def test_a_caught_fault_takes_the_place_that_it_lacks_and_keeps_the_one_that_it_has():
    faults = Faults()
    with faults.caught(TARGETS.at(4), subject="beta"):
        raise InputError(fault("general.no_choices").at(column="low"), unknown("a", 9, Location("other.csv")))
    assert [each.location for each in faults.found] == [TARGETS.at(4, "low"), Location("other.csv").at(9, "measure")]
    assert str(faults.found[0]).startswith("targets.csv, row 4: beta: ")


def test_an_error_raised_with_sentences_gives_them_back_and_crosses_processes():
    error = pickle.loads(pickle.dumps(InputError("one", unknown("a", 2))))
    assert error.faults == list(error.args) == ["one", str(unknown("a", 2))]
    assert error.notices[1].row == 2


def test_a_stored_notice_comes_back_equal_through_strict_json():
    inner = note("general.choices", names=np.array(["a", "b"]), more=np.float64(inf), first=TARGETS.at(2))
    notice = fault("general.same_kind_of_fault", first=inner, rows=range(3)).at(TARGETS, row=5, subject="beta")
    assert from_stored(json.loads(json.dumps(as_stored(notice), allow_nan=False))) == notice


@pytest.mark.parametrize("code", ["gone.code", "general.gone", "general.did_you_mean", "../../pyproject.project"])
def test_a_stored_notice_that_this_release_cannot_word_keeps_its_sentence(code):
    assert str(from_stored({"code": code, "severity": "note", "text": "As it was."})) == "As it was."


def test_gathered_notices_join_their_rows():
    gathered = Notices([unknown("a", 3), unknown("b", 4), unknown("a", 2), Notice("general.no_choices")])
    assert [each.rows for each in gathered] == [(2, 3), (4,), ()]


@pytest.mark.parametrize(
    ("name", "value", "python", "terminal"),
    [
        ("force", True, "force=True", "--force"),
        ("target_accept", 0.99, "target_accept=0.99", "--target-accept 0.99"),
        ("place", "Homa Bay", "place='Homa Bay'", '--place "Homa Bay"'),
        ("set", {"cost": 3}, "set={'cost': 3}", "--set cost=3"),
    ],
)
def test_each_front_end_spells_a_remedy_its_own_way(name, value, python, terminal):
    assert Spelling().option(name, value) == python
    assert Flags().option(name, value) == terminal
