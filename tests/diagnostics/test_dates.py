"""Dates on an axis, against the calendar by which targets are read."""

from datetime import datetime

import pytest

from prepcal.diagnostics.render.dates import DateAxis
from prepcal.models.dates import Calendar


@pytest.mark.parametrize("origin", ["2020-03-02", "2019-12-31", "1978-01-22"])
@pytest.mark.parametrize(
    ("unit", "span"), [("day", 3), ("day", 14), ("day", 80), ("day", 400), ("week", 9), ("week", 300), ("month", 30)]
)
def test_each_tick_is_at_the_time_of_the_date_that_it_names(origin, unit, span):
    axis = DateAxis.for_times(unit, origin, 0, span)
    calendar = Calendar(unit, origin)
    times, labels = axis.ticks(-0.05 * span, 1.05 * span)
    assert 2 <= len(times) <= 6
    for time, label in zip(times, labels, strict=True):
        year = f" {calendar.day(time).year}" * (" " in label and label[0].isdigit())
        form = "%d %b %Y" if year else "%b %Y" if " " in label else "%Y"
        assert calendar.time(datetime.strptime(label + year, form)) == pytest.approx(time, abs=span / 300)


def test_a_model_in_decimal_years_shows_months_only_over_a_short_span():
    assert DateAxis.for_times("year", None, 1990, 2020) is None
    times, labels = DateAxis.for_times("year", None, 2020.2, 2020.9).ticks(2020.2, 2020.9)
    assert labels == ["May 2020", "Jul 2020", "Sep 2020", "Nov 2020"]
    assert times == pytest.approx([Calendar().time(f"2020-{month:02}-01") for month in (5, 7, 9, 11)], abs=0.003)
