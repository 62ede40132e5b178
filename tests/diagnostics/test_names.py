"""Pages and the terminal use words, and files keep their names."""

import pytest
from synthetic_runs import Page, code_names

from prepcal import calibrate
from prepcal.core.names import plain_name, plain_unit, priced, time_in_words
from prepcal.core.notices import warning
from prepcal.core.wording import sentence
from prepcal.diagnostics.stored.names import Names

LABELS = {"incidence": "HIV incidence", "north": "Northern Cape", "fsw": "Sex workers"}


def row(measure, group, year, suffix="", **more):
    name = " ".join(filter(None, (measure, group, more.get("date") or year)))
    return {"target": name + suffix, "measure": measure, "group": group, "year": year, **more}


@pytest.mark.parametrize(
    ("target", "words"),
    [
        (row("incidence", "women_25_34", "2017"), "HIV incidence, women aged 25-34, 2017"),
        (row("incidence", "fsw", "2018.5", ", Durban"), "HIV incidence, sex workers, mid-2018, Durban"),
        (row("incidence", "north", "2006.83"), "HIV incidence, Northern Cape, October 2006"),
        (row("on_art", "men_15_plus", "2025", year_as_published=2024.0), "On ART, men aged 15+, 2024"),
        (row("cases", "all", "0-7", date="2020-03-02/2020-03-09"), "Cases, 2020-03-02 to 2020-03-09"),
        (row("mean_survival", "all", ""), "Mean survival"),
    ],
)
def test_a_target_is_named_in_words(target, words):
    assert Names(LABELS, targets=[target]).target(target["target"]) == words


@pytest.mark.parametrize(
    ("when", "unit", "words"),
    [
        ("2015.75-2016.25", "year", "October 2015 to March 2016"),
        ("2016.9153", "year", "November 2016"),
        ("2016.9167", "year", "December 2016"),
        ("2008-2010", "year", "2008 to 2010"),
        ("14", "day", "day 14"),
        ("0-7", "day", "days 0 to 7"),
        ("10", "year", "year 10"),
    ],
)
def test_a_time_is_given_as_people_say_it(when, unit, words):
    assert time_in_words(when, unit) == words


def test_only_people_have_ages():
    assert [plain_name(name, {}) for name in ("girls_10_14", "week_1_4")] == ["girls aged 10-14", "week 1-4"]


def test_two_targets_never_share_their_words():
    rows = [row("incidence", "fsw", year) for year in ("2016.01", "2016.02")]
    words = Names(LABELS, targets=rows)
    assert len({words.target(each["target"]) for each in rows}) == 2


def test_a_notice_names_a_target_in_words_only_for_a_reader():
    notice = warning("criticism.unreachable_targets", targets=["incidence fsw 2017"])
    words = Names(LABELS, targets=[row("incidence", "fsw", "2017")])
    assert sentence(notice, words) == 'The priors cannot reach "HIV incidence, sex workers, 2017".'
    assert sentence(notice) == "The priors cannot reach incidence fsw 2017."


def test_a_page_names_a_parameter_in_words_alone_and_no_two_alike():
    described = {
        "risk[women,15_19]": "relative risk; 1 at 25-29",
        "risk[north,15_19]": "relative risk; 1 at 25-29",
        "old_rate": "a rate",
        "new_rate": "a rate",
        "street_foi": "",
    }
    rows = [{"name": name, "description": text} for name, text in described.items()]
    words = Names(LABELS | {"women": "Women aged 15-49"}, parameters=rows)
    assert list(map(words.parameter, described)) == [
        *("Relative risk (women, 15-19)", "Relative risk (Northern Cape, 15-19)"),
        *("A rate (old rate)", "A rate (new rate)", "street foi"),
    ]
    notice = warning("criticism.in_prior_tail", parameter="risk[women,15_19]", side="low")
    assert "risk[women,15_19]" in sentence(notice, words) and "_" not in sentence(notice, words.for_pages())


def test_money_is_written_as_money_and_a_price_year_is_no_amount():
    assert plain_unit("infections per year per 100000 USD") == "infections per year per US$100,000"
    assert plain_unit("2017 USD per person") == "2017 US$ per person"
    assert [priced("-12", "USD per DALY"), priced("12", "rand")] == ["-US$12 per DALY", "12 rand"]


def test_an_update_uses_the_same_words_everywhere_and_its_files_keep_their_names(kenya_run, prepcal, tmp_path):
    survey = tmp_path / "survey.csv"
    survey.write_text("measure,group,year,estimate,low,high\nincidence,women_25_34,2021,0.003,0.001,0.008\n")
    printed = prepcal("update", kenya_run.path, "--data", survey, "--out", tmp_path / "new", "--quiet").out
    run = calibrate.open_run(tmp_path / "new")
    calibrate.compare([kenya_run, run], tmp_path / "both")
    pages = [tmp_path / name for name in ("new/report.html", "both/comparison.html")]
    for text in (printed, *(Page(file.read_text().partition('id="reviewer"')[0]).text for file in pages)):
        assert "HIV incidence, women aged 25-34, 2021" in text and "per US$100,000" in text
        typed = set(run.parameters["name"]) if text is printed else set()
        assert code_names(text.replace(str(tmp_path), ""), run) <= typed
    assert "incidence women_25_34 2021" in set(run.targets["target"])
    assert "infections per year per 100000 USD" in set(run.outcomes["unit"])
    assert code_names("incidence women_25_34, sti_multiplier", run) == {"women_25_34", "sti_multiplier"}
