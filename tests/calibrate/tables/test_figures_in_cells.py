"""Properties of the parser of one cell, on seeded examples."""

from hypothesis import given, settings
from hypothesis import strategies as st

from prepcal.calibrate.tables.cells import is_blank, parse_figures
from prepcal.core.errors import InputError

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=300)

REFUSALS = {
    "table.not_a_figure",
    "table.not_a_number",
    "table.not_finite",
    "table.doubtful_decimal_mark",
    "table.second_number_unexplained",
}
STYLES = [
    "{0} [{1}-{2}]",
    "{0} [{1} \u2013 {2}]",
    "{0}({1}\u2014{2})",
    "{0}% (95% CI {1}-{2})",
    "{0}% (95%CI: {1}% to {2}%)",
    "{0} ({1}, {2})",
    "{0} ({1}; {2})*",
    "{0}%, 95% CI {1}-{2}",
    "{0}\u00a0[IC 95 % : {1} \u00e0 {2}]",
    "{0}\n({1}-{2})",
]


@seeded
@given(st.lists(st.integers(0, 99_999), min_size=3, max_size=3), st.integers(0, 3), st.sampled_from(STYLES), st.data())
def test_an_interval_comes_back_however_it_is_printed(digits, decimals, style, data):
    point = data.draw(st.sampled_from(".,\u00b7"))
    low, estimate, high = (number / 10**decimals for number in sorted(digits))
    text = style.format(*(f"{number:.{decimals}f}".replace(".", point) for number in (estimate, low, high)))
    figures = parse_figures(text, "," if point == "," else ".")
    assert [figures[role].value for role in ("estimate", "low", "high")] == [estimate, low, high]
    assert figures["estimate"].percent == style.startswith("{0}%")


@seeded
@given(st.integers(0, 10**6), st.integers(1, 10**6), st.sampled_from(["", ",", " "]), st.sampled_from(["/", " / "]))
def test_counts_come_back_with_any_thousands_separator(positive, tested, separator, slash):
    figures = parse_figures(f"{positive:,}{slash}{tested:,}".replace(",", separator), ".")
    assert {role: number.value for role, number in figures.items()} == {"positive": positive, "tested": tested}


@seeded
@given(st.text("0123456789.,-<>%()[]/ eCIn=*", max_size=14), st.sampled_from([".", ",", None]))
def test_any_cell_gives_figures_or_is_blank_or_is_refused(text, mark):
    try:
        figures = parse_figures(text, mark)
    except InputError as error:
        assert error.notices[0].code in REFUSALS
    else:
        assert bool(figures) != is_blank(text)
