"""The advice in a refusal works when it is followed. All figures are made up."""

import random

import pytest

from prepcal.core.errors import InputError
from prepcal.core.wording import Spelling, remedies_spelt

# For each measure: its label, its true figure, and the units in which a file may give it.
MEASURES = {
    "prevalence": ("HIV prevalence", 0.121, {"percent": 100, "proportion": 1}),
    "incidence": ("HIV incidence", 0.0162, {"per 1000": 1000, "percent": 100}),
    "plhiv": ("People living with HIV", 71000, {"number": 1}),
}
OPTIONS = {
    "measure": ["prevalence", "plhiv", "prevalence,plhiv", "incidence"],
    "unit": ["percent", "proportion", "per 1000"],
    "group": ["fsw", "msm", "women"],
    "place": ["Kenya", "Mali", "Kenia"],
    "years": ["2018", "2003"],
    "indicator": ["prevalence", "tb"],
}
SUPPLIED = {"group": "fsw", "years": "2018", "relative_error": 0.2, "sample_size": 500, "measure": "plhiv"}
LEAVES_OUT = {("surveillance.unit_contradicted", "unit"), ("surveillance.too_large", "unit")}


class Recording(Spelling):
    """Keeps each option that a sentence suggests."""

    def __init__(self):
        self.options = []

    def option(self, name, value=None):
        self.options.append((name, value))
        return name


def suggested(notice):
    with remedies_spelt(recording := Recording()):
        str(notice)
    return recording.options


def remedies(notice, options):
    """Each change that a notice advises, as an option and its value, or None to leave it out."""
    figures = notice.figures
    for name, value in suggested(notice):
        listed = {"unit": "units", "indicator": "indicators"}.get(name, "")
        choices = figures.get(listed) or figures.get("counted" if name == "measure" else "") or figures.get("offered")
        if (notice.code, name) in LEAVES_OUT and (figures.get("look_like_counts") or not figures.get("units")):
            yield name, None
        elif name == "column":
            if value and not any("HEADER" in each or "ROLE" in each for each in value):
                yield name, [*options.get("column", []), *value]
        elif value is not None:
            yield name, value
        elif name == "measure" and notice.code == "surveillance.nothing_plain":
            continue  # It goes with `indicator`, and is the user's to choose.
        elif choices:
            yield name, choices[0]
        elif name in SUPPLIED:
            yield name, SUPPLIED[name]


def made_up_file(rng):
    measures = rng.sample(sorted(MEASURES), rng.choice([1, 1, 2, 3]))
    columns = []
    for measure in measures:
        label, figure, units = MEASURES[measure]
        unit = rng.choice(sorted(units))
        is_stated = unit != "number" and rng.random() < 0.5
        columns.append((f"{label} ({unit})" if is_stated else label, f"{figure * units[unit]:g}"))
    if len(columns) == 1 and rng.random() < 0.4:
        columns = [(rng.choice(["value", "kiwango"]), columns[0][1])]
    labels = {"country": ["Kenya", "Mali"], "year": ["2018", "2011"], "group": ["FSW", "MSM"]}
    labels = {name: cells for name, cells in labels.items() if rng.random() < 0.7} or {"year": labels["year"]}
    rows = list(zip(*labels.values(), strict=True))
    if rng.random() < 0.5:
        lines = [[*labels, *dict(columns)], *([*row, *dict(columns).values()] for row in rows)]
    else:
        lines = [[*labels, "indicator", "value"], *([*row, *column] for row in rows for column in columns)]
    return "\n".join(map(",".join, lines))


def faults_of(read, text, options):
    try:
        read(text, **options)
    except InputError as error:
        return error.notices
    return []


def test_following_a_suggested_option_ends_its_fault_and_is_never_undone_by_the_next(read):
    rng = random.Random(6)
    followed = set()
    for _ in range(150):
        text = made_up_file(rng)
        options = {name: rng.choice(values) for name, values in OPTIONS.items() if rng.random() < 0.3}
        options["fitting"] = rng.random() < 0.3
        advised = set()
        faults = faults_of(read, text, options)
        for _ in range(8):
            choices = [(each, *remedy) for each in faults for remedy in remedies(each, options)]
            if not choices:
                assert not faults, (text, options)
                break
            notice, name, value = rng.choice(choices)
            before = options.get(name)
            options = options | {name: value}
            advised.add((name, repr(value)))
            followed.add((notice.code, name))
            faults = faults_of(read, text, options)
            story = (text, options, str(notice), list(map(str, faults)))
            assert notice not in faults or len(suggested(notice)) > 1, story
            for remedy in (remedy for each in faults for remedy in remedies(each, options)):
                is_undone = remedy == (name, before) or (
                    remedy[1] is None and (remedy[0], repr(options.get(remedy[0]))) in advised
                )
                assert not is_undone or before == value, story
    assert len(followed) >= 15


def test_one_population_is_never_offered_as_another(read):
    text = "country,year,group,prevalence (%)\nKenya,2018,MSM,18\nKenya,2018,Women,6\nMali,2018,FSW,9\nTogo,2018,FSW,7"
    absent, elsewhere = faults_of(read, text, {"place": "Kenya", "group": "fsw"})
    assert suggested(absent) == [("group", None)]
    assert elsewhere.figures == {"argument": "place", "offered": ["Mali", "Togo"]}


@pytest.mark.parametrize(
    ("label", "asked", "like"),
    [
        ("Sex workers", "fsw", "sex_workers"),
        ("Women 15-64", "women", "women_15_64"),
        ("Women 15-49", "agyw", None),
        ("Men 15-49", "clients", None),
        ("Urban women", "women", None),
    ],
)
def test_only_nearly_the_same_people_may_stand_in(read, label, asked, like):
    assert faults_of(read, f"year,group,prevalence (%)\n2018,{label},5", {"group": asked})[0].figures["like"] == like


@pytest.mark.parametrize(
    ("options", "argument", "offered"),
    [
        ({"group": "children"}, "measure", ["plhiv"]),
        ({"group": "fsw", "years": "2011"}, "group", ["msm"]),
        ({"group": "msm", "source": "IBBS"}, "source", ["A cohort"]),
    ],
)
def test_a_refusal_says_where_the_wanted_rows_are(read, options, argument, offered):
    text = "year,group,source,indicator,value\n2018,FSW,IBBS,Prevalence (%),9\n2011,MSM,A cohort,Prevalence (%),18"
    last = faults_of(read, f"{text}\n2018,Children,A model,People living with HIV,900", options)[-1]
    assert last.figures == {"argument": argument, "offered": offered}


def test_advice_on_a_column_can_be_added_to_what_was_said_of_it(read):
    settings = ["kiwango=estimate:prevalence", "kiwango=estimate:percent"]
    assert read("year,kiwango\n2018,5", group="fsw", column=settings).table.estimate.tolist() == [0.05]
