"""What a file says around its table, and words that must not be passed over. All figures are made up."""

import pytest

from prepcal.core.errors import InputError

ON_ART = "year,group,Number on ART\n2021,women 15+,512"
BOUNDS = "year,group,HIV prevalence (%),low,high\n2021,fsw,4.5,3,6"


def codes(reading):
    return {notice.code.removeprefix("surveillance.") for notice in reading.notices}


@pytest.mark.parametrize(
    "text",
    [
        "Number on ART\n(in thousands)\nyear,group,value\n2021,women 15+,512",
        f"(thousands)\n{ON_ART}",
        f"{ON_ART}\n\nNote: all figures are in thousands.\nSource: the ministry",
        *(ON_ART.replace("ART", f"ART {words}") for words in ("('000)", "(000s)", "in 1000s")),
    ],
)
def test_thousands_are_read_wherever_the_file_says_so(read, text):
    assert read(text, measure="on_art").table["estimate"].tolist() == [512_000]


def test_thousands_that_may_be_of_another_column_are_warned_of_and_the_advice_works(read):
    text = f"Population in thousands\n{ON_ART}"
    reading = read(text, measure="on_art")
    assert reading.table["estimate"].tolist() == [512]
    [doubt] = [notice for notice in reading.notices if notice.code == "surveillance.may_be_multiples"]
    assert "Population in thousands" in str(doubt)
    mended = read(text, measure="on_art", column=doubt.figures["mend"].figures["settings"])
    assert mended.table["estimate"].tolist() == [512_000]
    assert "may_be_multiples" not in codes(mended)


def test_thousands_leave_a_share_alone(read):
    assert read(f"{BOUNDS}\nFigures in thousands").table["estimate"].tolist() == [0.045]


@pytest.mark.parametrize(
    ("text", "level"),
    [
        (f"Table 2. HIV prevalence\nBounds are 90% confidence intervals\n{BOUNDS}", 0.9),
        (f"{BOUNDS}\nNote: with 80% uncertainty intervals", 0.8),
        (f"{BOUNDS}\nNote: 95% CI", None),
        (f"{BOUNDS}\nPrevalence has 95% CIs and incidence 80% CIs", None),
        (f"{BOUNDS.replace('low,high', '95% low,95% high')}\nOther tables have 80% CIs", None),
    ],
)
def test_an_intervals_level_may_have_a_line_of_its_own(read, text, level):
    [row] = read(text).table.to_dict("records")
    assert (row["low"], row.get("level")) == (0.03, level)


def test_the_share_without_hiv_is_no_prevalence(read):
    for header in ("HIV-negative prevalence (%)", "HIV negative (%)"):
        with pytest.raises(InputError):
            read(f"HIV prevalence\nyear,group,{header},N\n2021,fsw,75.5,400")


def test_a_band_may_stop_short_of_an_age(read):
    assert read(BOUNDS.replace("fsw", "men 15-<20")).table["group"].tolist() == ["men_15_19"]
