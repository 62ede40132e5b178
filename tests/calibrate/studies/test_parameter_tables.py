"""`parameters.csv` as people write it. All figures are made up."""

import numpy as np
import pandas as pd
import pytest
from toy import MODEL, toy_study

from prepcal.calibrate import InputError, build_model, fit, load_study
from prepcal.calibrate.studies.parameter_table import priors_as_table
from prepcal.calibrate.studies.parameter_units import conversion
from prepcal.core.notices import Location
from prepcal.diagnostics.stored.posterior import is_assumed
from prepcal.models import POSITIVE, PROPORTION

WITH_UNITS = MODEL.replace("    measures", '    parameter_units = {"rate": "per year"}\n    measures')


def notes_of(study):
    """The figures of each note, by its code, once it is known that they can all be worded."""
    assert all(study.notes)
    return {each.code.removeprefix("parameters."): each.figures for each in study.notices}


def codes(caught):
    return [each.code.removeprefix("parameters.") for each in caught.value.notices]


def loaded(folder, header, row, model=MODEL):
    """The toy study with this row, and a plain one for its other parameter."""
    other = "rate" if row.startswith("share") else "share"
    study = load_study(toy_study(folder, parameters=f"{header}\n{row}\n{other},0.1 (0.05-0.2)\n", model=model))
    assert not load_study(study).priors.differences(study.priors)
    return study.priors[row.partition(",")[0]], notes_of(study)


def kenya_with(kenya, name, **cells):
    table = pd.read_csv(kenya / "parameters.csv", dtype=str).set_index("name")
    for column, cell in cells.items():
        table.loc[name, column] = cell
    study = load_study(kenya, parameters=table.reset_index())
    assert not load_study(study).priors.differences(study.priors)
    return study.priors[name], notes_of(study)


@pytest.mark.parametrize(
    "header", ["name,estimate,low,high,dist", "Parameter,Value,Lower,Upper,Prior", "name,mean,min,max,Family"]
)
def test_usual_synonyms_are_read_and_named(tmp_path, header):
    prior, notes = loaded(tmp_path, header, "rate,3.5,2,6,lognormal")
    assert prior.median == pytest.approx(12**0.5) and notes["column_renamed"] == {
        "header": header.split(",")[-1],
        "role": "distribution",
    }


def test_a_column_of_words_or_pages_is_named_and_passed_over(tmp_path):
    header = "name,estimate,low,high,priority,symbol,page,table,note: cv,empty"
    prior, notes = loaded(tmp_path, header, "rate,3,2,6,high,t,12,S1,0.2,")
    assert (prior.low, prior.high) == (2, 6)
    assert notes["table.columns_ignored"] == {"headers": header.split(",")[4:]}


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("distribution,truncated at", '"normal(3, 1)",1.5'),
        ("distribution,shape", '"normal(3, 1)",2'),
        ("range,calibrate", "2-6,no"),
        ("range,loi", "2-6,lognormal"),
        ("range,scale", "2-6,log10"),
        ("estimate,Spanne", "3,2-6"),
        ("estimate,untere Grenze", "3,2"),
        ("estimate,uncertainty", "3,20%"),
        ("range,correlation", "2-6,0.8"),
    ],
)
def test_a_column_that_may_shape_a_prior_is_refused_until_it_is_called_a_note(tmp_path, header, cells):
    read, unread = header.split(",")
    table = f"name,{read},{{}}\nrate,{cells}\nshare,{'beta(2; 8)' if read == 'distribution' else '0.1 (0.05-0.2)'}\n"
    with pytest.raises(InputError) as caught:
        load_study(toy_study(tmp_path, parameters=table.format(unread)))
    assert [each.column for each in caught.value.notices] == [unread] and f"'note: {unread}'" in str(caught.value)
    assert load_study(toy_study(tmp_path, parameters=table.format(f"note: {unread}"))).priors.free


@pytest.mark.parametrize(
    ("cells", "expected"),
    [(",", True), ("assumed: no data,", True), ("Smith assumed it,", False), (",No", False), ("Smith,YES", True)],
)
def test_a_row_is_assumed_by_its_own_cell_or_else_by_its_source(tmp_path, cells, expected):
    study = load_study(toy_study(tmp_path, parameters=f"name,low,high,source,assumed\nrate,2,6,{cells}\nshare,0,1\n"))
    assert study.priors["rate"].is_assumed == load_study(study).priors["rate"].is_assumed == expected
    assert is_assumed(priors_as_table(study.priors).set_index("name").loc["rate"].to_dict()) == expected
    source, cell = cells.split(",")
    assert cell or is_assumed({"source": source}) == expected  # As in a run that has no such column.


@pytest.mark.parametrize(
    ("cells", "note", "reach"),
    [
        ('"normal(3, 1)",1.04,4.96', "cells_not_used", (0, np.inf)),
        ('"gamma(2, rate=1)",0,100', "cells_not_used", (0, np.inf)),
        ('"normal(3, 1)",2,', "cut_to_range", (2, np.inf)),
        ('"normal(2.5, 1)",-0.08,5.08', "cells_not_used", (0, np.inf)),
        ("halfcauchy(5),0,100", "cut_to_range", (0, 100)),
    ],
)
def test_low_and_high_are_a_printed_priors_interval_or_else_cut_it(tmp_path, cells, note, reach):
    prior, notes = loaded(tmp_path, "name,estimate,distribution,low,high", f"rate,,{cells}")
    assert list(notes) == [note] and tuple(prior.scipy.ppf([0, 1])) == pytest.approx(reach)


@pytest.mark.parametrize(
    ("header", "cells", "code"),
    [
        ("distribution,low,high", '"gamma(2, rate=1)",1,3', "priors.cannot_be_cut"),
        ("distribution,low,high", '"normal(3, 0.1)",5,6', "priors.nothing_left"),
        ("distribution,low,high", '"normal(3, 1)",4,2', "priors.low_above_high"),
        ("low,high,sd", "2,4,3", "sd_disagrees"),
        ("distribution,sd", '"normal(3, 1)",0.2', "sd_disagrees"),
        ("low,high,95% CI", "1,9,2-4", "given_twice"),
        ("low,high,assumed", "1,9,partly", "not_yes_or_no"),
        ("low,high,step_sd", "1,9,1", "bad_step_sd"),
    ],
)
def test_a_cell_that_the_prior_cannot_use_is_refused(tmp_path, header, cells, code):
    with pytest.raises(InputError) as caught:
        loaded(tmp_path, f"name,estimate,{header}", f"rate,,{cells}")
    assert codes(caught) == [code] and str(caught.value)


@pytest.mark.parametrize(
    "cells",
    [
        "0.58 (0.53-0.64),",
        "0.58 [0.53 to 0.64],",
        '"0.58 (0.53, 0.64)",',
        "58% (95% CI 53\u201364),",
        "58%,53-64%",
        "0.58*,0.53\u20130.64",
        "0\u00b758,(0\u00b753-0\u00b764)",
    ],
)
def test_figures_are_read_however_a_cell_holds_them(tmp_path, cells):
    prior, _ = loaded(tmp_path, "name,estimate,range,distribution", f"share,{cells},beta")
    assert (prior.estimate, prior.low, prior.high) == (0.58, 0.53, 0.64)


def test_an_interval_of_another_level_keeps_that_level(tmp_path):
    prior, _ = loaded(tmp_path, "name,estimate,distribution", "rate,3 (80% CI 2-4.5),lognormal")
    np.testing.assert_allclose(prior.scipy.cdf(np.array([2, 4.5])), [0.1, 0.9])


@pytest.mark.parametrize(
    ("cells", "code", "column"),
    [
        ("31/120,", "counts_or_fraction", "estimate"),
        ("0.5 (0.4-0.6),0.3", "given_twice", "low"),
        ("<0.1,", "only_a_limit", "estimate"),
    ],
)
def test_a_doubtful_cell_says_why_and_where(tmp_path, cells, code, column):
    with pytest.raises(InputError) as caught:
        loaded(tmp_path, "name,estimate,low", f"share,{cells}")
    assert codes(caught) == [code]
    assert caught.value.notices[0].location == Location(str(tmp_path / "parameters.csv"), None, (2,), column)


@pytest.mark.parametrize(
    ("cells", "family", "note"),
    [
        ("0.3,0.1,,,", "beta", "family_assumed"),
        ("0.3,0.1,,,normal", "normal", None),
        ("0.3,0.05,0.2,0.4,", "uniform", "sd_spare"),
        ("0.3,0.1,,,fixed", "fixed", "sd_spare"),
        ('0.3,0.14,,,"beta(3, 7)"', "beta", "sd_spare"),
    ],
)
def test_an_sd_shapes_the_prior_or_is_named_as_unused(tmp_path, cells, family, note):
    prior, notes = loaded(tmp_path, "name,estimate,sd,low,high,distribution", f"share,{cells}")
    assert prior.distribution == family and list(notes) == ([note] if note else [])


def test_a_built_in_models_units_are_known_and_converted_once(kenya):
    cells = {"estimate": "0.085", "low": "0.06", "high": "0.11", "unit": "% per act"}
    prior, notes = kenya_with(kenya, "transmission_per_act_male_to_female", **cells)
    assert (prior.low, prior.high, prior.unit) == (0.0006, 0.0011, "probability per act")
    assert notes["unit_converted"]["factor"] == 0.01
    cells = {"estimate": "30", "low": "20", "high": "40", "unit": "partners per month"}
    prior, notes = kenya_with(kenya, "partners_fsw_clients", **cells)
    assert (prior.low, prior.high) == (240, 480) and notes["unit_converted"]["factor"] == 12


def test_a_users_model_may_declare_units_and_is_otherwise_told_of_a_doubt(tmp_path):
    table = "name,estimate,distribution,unit", 'rate,,"gamma(shape=2, rate=4)",per month'
    assert loaded(tmp_path / "declared", *table, WITH_UNITS)[0].scipy.mean() == pytest.approx(6)
    prior, notes = loaded(tmp_path / "not", *table)
    assert prior.scipy.mean() == pytest.approx(0.5) and notes["unit_undeclared"]["time_unit"] == "year"


@pytest.mark.parametrize(
    ("given", "own", "factor"),
    [
        ("per 100 person-years", "per year", 0.01),
        ("/1,000 PY", "per year", 0.001),
        ("per 10,000 acts", "probability per act", 1e-4),
        ("per 100k", "proportion", 1e-5),
        ("% a year", "per month", 1 / 1200),
        ("weekly", "per year", 365.25 / 7),
        ("day^-1", "per year", 365.25),
        ("1/month", "per year", 12),
        ("clients per month", "partners per year", 12),
        ("partners per year", "partners per 3 months", 0.25),
        ("months", "years", 1 / 12),
        ("women", "thousand women", 0.001),
        ("millions", "thousand women", 1000),
        ("percent", "per year", 0.01),
        ("yr-1", "per year", 1),
        ("USD", "2017 USD per person retained at 12 months", 1),
    ],
)
def test_a_unit_is_converted_to_the_models(given, own, factor):
    found = conversion("x", given, own, POSITIVE, "year")
    assert float(found.factor) == pytest.approx(factor) and bool(found.remark) == (factor != 1)


@pytest.mark.parametrize(
    ("given", "own"),
    [("par mois", "per year"), ("years", "per year"), ("milliers", "thousand women"), ("KES", "2017 USD per person")],
)
def test_a_unit_that_cannot_be_converted_is_flagged(given, own):
    found = conversion("x", given, own, POSITIVE, "year")
    assert found.factor == 1 and found.remark.code == "parameters.unit_as_written"


def test_a_share_is_not_multiplied_from_one_period_to_another():
    with pytest.raises(InputError) as caught:
        conversion("x", "proportion per month", "proportion per year", PROPORTION, "year")
    assert codes(caught) == ["share_per_other_time"]


def test_a_fault_that_many_rows_share_is_one_message(kenya):
    table = pd.read_csv(kenya / "parameters.csv").assign(distribution="pert")
    with pytest.raises(InputError) as caught:
        load_study(kenya, parameters=table)
    assert len(caught.value.faults) == 1


def test_a_faulty_target_does_not_make_its_parameters_unknown(tmp_path):
    targets = "measure,group,year,events,person_years,dispersion\nincidence,nobody,2020,12,400,spread\n"
    with pytest.raises(InputError) as caught:
        load_study(toy_study(tmp_path, targets, "name,low,high\nshare,0,1\nrate,0,1\nspread,0,1\n"))
    assert len(caught.value.faults) == 1


def named(folder, name):
    return toy_study(
        folder, parameters=f"name,low,high\n{name},0,1\nrate,0,0.2\n", model=MODEL.replace('"share"', repr(name))
    )


@pytest.mark.parametrize("name", ["parameter", "predicted", "positive", "standard_normals", "events_target", "x:"])
def test_a_parameter_may_have_a_name_that_the_pymc_model_uses(tmp_path, name):
    assert len(build_model(named(tmp_path, name)).deterministics) == 3


def test_a_parameter_named_target_is_fitted(tmp_path):
    run = fit(named(tmp_path / "study", "target"), tmp_path / "run")
    assert float(run.draws["posterior"]["target"].mean()) == pytest.approx(31 / 102, abs=0.005)


@pytest.mark.parametrize("name", ["draw", "chain", "a/b"])
def test_a_name_that_a_run_cannot_store_is_refused_on_loading(tmp_path, name):
    with pytest.raises(InputError) as caught:
        load_study(named(tmp_path, name))
    assert codes(caught) == ["named_as_path" if "/" in name else "named_as_dimension"]
    assert caught.value.notices[0].figures == {"name": name}
