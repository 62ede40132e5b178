"""What the reader guesses is held against the file's evidence. All figures are made up."""

import pytest
import xlsxwriter

from prepcal.calibrate.surveillance import Selection, read_surveillance
from prepcal.core.errors import InputError

FSW = {"group": "fsw"}
PERCENT = {"measure": "prevalence", "group": "adults", "unit": "percent"}
DEATHS = {"measure": "aids_deaths"}
BOUNDS = "year estimate low high"
STAMPED = "Country,TimeDim,Prevalence (%),Date\nMWI,2005,12.9,2024-07-22T10:12:00.467+02:00"
ANTENATAL = "year,ANC clients,known positive,HIV positive,tested\n2020,1100,60,40,1000"
NAOMI = (
    "area_id,area_name,sex,age_group,calendar_quarter,indicator,indicator_label,mean,se,median,mode,lower,upper\n"
    "MWI,Malawi,female,Y015_999,CY2023Q4,art_current,ART number (attending),560000,5000,559000,558000,550000,570000\n"
    "MWI,Malawi,female,Y015_049,CY2023Q4,prevalence,HIV prevalence,0.085,0.002,0.084,0.083,0.081,0.089"
)
INDICATORS = ",2005,2010\nn_males_with_hiv_alive,61000,66000\nhiv_prevalence,0.041,0.038\nn_alive,8100000,9200000"

# The file, its options, the columns to compare, their rows, and the codes of its warnings.
READ = {
    "bounds in rows, in German": (
        ",2010,2015\nUntergrenze,4.1,3.6\nSchaetzwert,5,4.4\nObergrenze,6.2,5.3", PERCENT,
        BOUNDS, "2010.5 0.05 0.041 0.062; 2015.5 0.044 0.036 0.053", "rows_of_bounds"),
    "bounds in rows, for each country": (
        ",,2010,2015\nKenya,tinggi,7,\n,tengah,6,\n,rendah,5,\nMali,tinggi,,1.6\n,tengah,,1.3\n,rendah,,1.1", PERCENT,
        "place estimate low high", "Kenya 0.06 0.05 0.07; Mali 0.013 0.011 0.016", "rows_of_bounds"),
    "quantiles in rows": (
        ",2010,2015\np10,4,3\np50,5,4\np90,6,5", PERCENT, "low level", "0.04 0.8; 0.03 0.8", "rows_of_bounds"),
    "bounds that the user names": (
        "year,tipo,prevalence (%)\n2010,bajo,4\n2010,medio,5\n2010,alto,6", FSW | {"column": ["tipo=statistic"]},
        BOUNDS, "2010.5 0.05 0.04 0.06", ""),
    "three places that cross": (
        ",2010,2015\nAmbe,4,6\nBoro,5,5\nCuri,6,4", PERCENT | {"years": "2015"},
        "place estimate", "Ambe 0.06; Boro 0.05; Curi 0.04", "column_guessed"),
    "three places by their header": (
        "district,2010,2015\nAmbe,4,3\nBoro,5,4\nCuri,6,5", PERCENT | {"years": "2015"},
        "place", "Ambe; Boro; Curi", ""),
    "one of the rows of indicators": (
        INDICATORS, {"measure": "plhiv", "indicator": "n_males_with_hiv_alive", "group": "men", "years": "2010"},
        "group estimate", "men 66000", ""),
    "indicators under 'metric'": (
        "year,metric_name,value,unit\n2019,estimated_plhiv,98000,count_people\n2019,alive_on_art,41000,count_people",
        {"measure": "on_art", "group": "adults", "indicator": "alive_on_art"}, "estimate", "41000", ""),
    "years that run as years do": (
        "kipindi cha utafiti,prevalence (%)\n2008,5\n2012,6\n2017,7", FSW, "year", "2008.5; 2012.5; 2017.5", ""),
    "a year beside a count near 2000": (
        "wakati,watu wenye VVU,prevalence (%)\n2012,1987,5", FSW, "year", "2012.5", "column_guessed"),
    "a time of upload": (STAMPED, FSW, "year", "2005.5", ""),
    "a day of upload, beside a period": (
        "Date,Period,prevalence (%)\n03/02/2024,2019,5\n03/02/2024,2024,6", FSW, "year", "2019.5; 2024.5", ""),
    "a day of upload, beside years under an unknown header": (
        "date,rok,prevalence (%)\n2023-05-17,2010,5\n2023-05-17,2015,6\n2023-05-17,2020,6", FSW,
        "year", "2010.5; 2015.5; 2020.5", ""),
    "a date beside a stray year": ("date,prevalence (%),abc\n2019-03-15,5,2002", FSW, "year", "2019.2", ""),
    "an ISO code in lower case": (
        "location,year,prevalence (%)\nmwi,2005,9\nMWI,2010,8\nKEN,2010,5", FSW, "place", "Kenya; Malawi; Malawi", ""),
    "a day of fieldwork": ("year,date,prevalence (%)\n2019,2019-03-15 00:00:00,5", FSW, "year", "2019.2", ""),
    "tables of places": (
        "National,,\n,Male 15+,Female 15+\n2018,,\n2019,60,72\n,,\nLakeside,,\n,Male 15+,Female 15+\n2018,35,48",
        {"measure": "viral_suppression", "unit": "percent", "group": "men_15_plus"},
        "place year estimate", "Lakeside 2018.5 0.35; National 2019.5 0.6", "column_guessed"),
    "numbered tables of groups, with other years": (
        "Table 1. HIV prevalence (%) in female sex workers\nCountry,2010,2015\nKenya,30,25\n\n"
        "Table 2. HIV prevalence (%) in men who have sex with men\nCountry,2012,2018\nKenya,18,17", {},
        "group year estimate", "fsw 2010.5 0.3; fsw 2015.5 0.25; msm 2012.5 0.18; msm 2018.5 0.17", ""),
    "tables of measures, with their columns in another order": (
        "HIV prevalence (%)\nyear,estimate,low,high\n2018,5,4,6\nSource: a survey\n\n"
        "HIV incidence per 1000\nyear,low,high,estimate\n2018,2,4,3", FSW,
        "measure estimate low high", "incidence 0.003 0.002 0.004; prevalence 0.05 0.04 0.06", ""),
    "titles under one header": (
        "year,prevalence (%)\nKenya,\n2018,5\nUganda,\n2019,6", FSW, "place year", "Kenya 2018.5; Uganda 2019.5", ""),
    "years as titles": (
        "2016\nsex,prevalence 15-49 (%)\nwomen,7\n\n2021\nsex,prevalence 15-49 (%)\nwomen,6", {},
        "year estimate", "2016.5 0.07; 2021.5 0.06", ""),
    "a table that is continued": (
        "HIV prevalence (%)\nyear,estimate\n2018,5\n\nTable 1 (continued)\nyear,estimate\n2019,6", FSW,
        "year estimate", "2018.5 0.05; 2019.5 0.06", ""),
    "a remark among the years": (
        "year,prevalence (%)\n2018,5\nThe assay changed,\n2019,6", FSW, "year", "2018.5; 2019.5", ""),
    "women known to be positive": (
        ANTENATAL, {"group": "pregnant_women", "column": ["known positive=known positive"]},
        "positive tested", "100 1060", ""),
    "a count that has no bearing": (
        ANTENATAL, {"group": "pregnant_women", "column": ["known positive=ignore"]}, "positive tested", "40 1000", ""),
    "those who tested negative": ("year,HIV positive,neg,tested\n2020,40,960,1000", FSW, "positive", "40", ""),
    "another infection": ("year,HIV positive,syphilis positive,tested\n2020,40,9,1000", FSW, "positive", "40",
        "unread_count"),
    "a total under an unknown name": (
        "site,year,HIV positive,tested\nAmbe,2020,10,100\nBoro,2020,30,200\nJumla,2020,40,300",
        FSW | {"fitting": True, "place": "Ambe,Boro,Jumla"}, "place weight", "Ambe 1; Boro 1; Jumla 0", "total_shown"),
    "a total with no label": (
        "year,people living with HIV\n2020,5200\n2020,3100\n2020,8400", FSW | {"measure": "plhiv"},
        "estimate weight", "5200 1; 3100 1; 8400 0", "total_shown"),
    "a country beside its province": (
        "country,province,year,prevalence (%),n\nKenya,Total,2018,5,900\nKenya,Nyanza,2018,14,200",
        FSW | {"fitting": True, "place": "Kenya,Nyanza"}, "place", "Kenya; Nyanza", "place_holds_others"),
    "the bins of UNAIDS": (
        "year,AIDS deaths,source\n2001,<100 [<100 - <200],UNAIDS\n2011,<500 [<200 - <1000],UNAIDS\n"
        "2021,520 [<500 - 640],UNAIDS", FSW | DEATHS, "estimate low high", "50 0 200; 350 100 1000; 520 200 640", ""),
    "a bin with no source": ("year,AIDS deaths\n2011,<200", FSW | DEATHS, "estimate low high", "150 100 200", "bin"),
    "another source's limit": (
        "year,AIDS deaths,source\n2011,<200,A register", FSW | DEATHS, "estimate low high", "100 0 200", ""),
    "bins that another place shows": (
        "Country,2010,2020\nFiji,<0.01,<0.01\nPeru,0.2,<0.1",
        {"measure": "incidence", "group": "adults", "unit": "per 100", "place": "Peru", "years": "2020"},
        "estimate low high", "0.00055 0.0001 0.001", ""),
    "Naomi's output": (NAOMI, {"measure": "prevalence,on_art"}, "estimate low", "560000 550000; 0.085 0.081", ""),
    "its median": (NAOMI, {"column": ["median=estimate"]}, "estimate low high", "0.084 0.081 0.089", ""),
    "a unit for the indicator that has none": (
        "indicator,year,value\nHIV prevalence,2021,5.1\nHIV incidence per 1000,2021,1.62", FSW | {"unit": "percent"},
        "estimate", "0.00162; 0.051", ""),
    "a unit that is not for the counts": (
        "year,hiv_prevalence_15_49,hiv_new_infections\n2005,0.131,71000",
        {"unit": "proportion", "measure": "prevalence,new_infections", "group": "adults"},
        "estimate", "71000; 0.131", ""),
    "a unit for the cells with no sign": (
        "year,prevalence,low,high\n2010,0.038,0.031,0.046\n2015,12.1%,0.103,0.14", FSW | {"unit": "proportion"},
        "estimate low high", "0.038 0.031 0.046; 0.121 0.103 0.14", ""),
    "remarks under a blank header": (
        "Country,2010,References,,\nAngola,1.8,report,,\nBenin,1.2,report,from counts,", PERCENT,
        "estimate", "0.018; 0.012", ""),
    "a label that starts with #": (
        "indicator,year,value\n% on ART,2020,71\n# on ART,2020,41000",
        FSW | {"measure": "on_art", "indicator": "# on ART"}, "estimate", "41000", ""),
}  # fmt: skip

# The file, its options, and the code of its first fault.
REFUSED = {
    "thirds under an unknown header": (
        "year,tipo,prevalence (%)\n2010,bajo,4\n2010,medio,5\n2010,alto,6\n2015,bajo,3\n2015,medio,4\n2015,alto,5",
        FSW, "may_be_rows_of_bounds"),
    "rows of indicators": (INDICATORS, {"measure": "plhiv", "group": "adults"}, "no_such_measure"),
    "rows of unknown indicators": (
        ",2005,2010\nzakazeni,61000,66000\nodsetek,0.041,0.038", {"measure": "plhiv"} | FSW, "nothing_plain"),
    "new cases near 2000": ("pais,Nuevos casos HIV en poblacion,prevalencia (%)\nCHILE,1987,11", FSW, "needs_years"),
    "counts near 2000, in Polish": (
        "site,liczba badanych,prevalence (%)\nAmbe,2014,5\nBoro,1968,6\nCuri,2050,7", FSW, "needs_years"),
    "women near 2000": ("site,mujeres encuestadas,prevalence (%)\nAmbe,2011,5", FSW, "needs_years"),
    "only a time of upload": ("Date,prevalence (%)\n2024-07-22 10:12:31,5", FSW, "needs_years"),
    "only a day of download": ("site,extracted,prevalence (%)\nA,2024-07-22,5\nB,2024-07-22,6", FSW, "needs_years"),
    "women known to be positive": (ANTENATAL, {"group": "pregnant_women"}, "unread_count"),
    "the same in French": ("annee,deja VIH+,positifs,testes\n2020,60,40,1000", PERCENT, "unread_count"),
    "the same in Swahili": (
        "mwaka,wanaojulikana,HIV positive,tested\n2020,60,40,1000", {"group": "pregnant_women"}, "unread_count"),
    "a count that makes up a total": (
        "year,visits,kp1,HIV positive,tested\n2020,1060,60,40,1000", FSW, "unread_count"),
    "known positives with no counts to join": (
        "year,prevalence (%),kp1\n2020,4,60", FSW | {"column": ["kp1=known positive"]}, "known_without_counts"),
    "people under an unknown header": (
        "year,kundi,prevalence (%)\n2018,Women,7\n2019,Wavuvi,9\n2020,Madereva,8", PERCENT, "unread_people"),
    "a multiplier": ("year,people living with HIV,UNIT_MULT\n2020,1400,3", FSW | {"measure": "plhiv"},
        "unread_multiplier"),
    "a measure with no group": (
        "year,prevalence 15-49 (%),new infections\n2005,13,71000", {"measure": "prevalence,new_infections"},
        "measure_needs_group"),
    "a remark that a decimal comma pushed out": (
        "year,prevalence (%),note,\n2017,4,final,\n2018,5,3,draft", FSW, "extra_cell"),
}  # fmt: skip


def rows_of(table, columns):
    rows = table[columns.split()].to_numpy().tolist()
    return "; ".join(" ".join(cell if isinstance(cell, str) else f"{cell:g}" for cell in row) for row in rows)


def warnings_of(reading):
    ours = (each for each in reading.notices if each.code.startswith("surveillance."))
    return " ".join(each.code.partition(".")[2] for each in ours if each.severity == "warning")


@pytest.mark.parametrize("name", READ)
def test_a_file_is_read_as_its_evidence_shows_and_only_a_guess_is_a_warning(read, name):
    text, options, columns, rows, warnings = READ[name]
    reading = read(text, **options)
    assert rows_of(reading.table, columns) == rows
    assert warnings_of(reading) == warnings
    assert "Warning" not in " ".join(reading.notes)


@pytest.mark.parametrize("name", REFUSED)
def test_a_file_whose_evidence_is_against_the_guess_is_refused(read, name):
    text, options, code = REFUSED[name]
    with pytest.raises(InputError) as raised:
        read(text, **options)
    assert raised.value.notices[0].code.partition(".")[2] == code


@pytest.mark.parametrize(
    ("label", "group"),
    [
        ("Adult and child", "people_all_ages"),
        ("Children & adults", "people_all_ages"),
        ("Adults (15+) and children (0-14)", "people_all_ages"),
        ("Men, women and children", "people_all_ages"),
        ("Adultes et enfants", "people_all_ages"),
        ("Adultos y niños", "people_all_ages"),
        ("Female adults and children", "women_all_ages"),
        ("Female children", "women_0_14"),
        ("Women and children", "women_children"),
        ("Children and adolescents", "children_adolescents"),
        ("Children of female sex workers", "fsw_children"),
    ],
)
def test_a_label_names_all_of_its_people(read, label, group):
    assert read(f'year,group,prevalence (%)\n2018,"{label}",5').table.group.tolist() == [group]


def test_ages_that_are_assumed_are_a_warning_until_the_user_names_the_group(read):
    text = "year,sex,prevalence (%)\n2018,women,5"
    assert warnings_of(read(text)) == "ages_assumed"
    assert warnings_of(read(text, group="women")) == ""


def test_dates_that_only_restate_the_year_are_no_warning(read):
    text = "TimeDim,prevalence (%),Begin\n2005,9,2005-01-01T00:00:00+01:00\n2010,8,2010-01-01T00:00:00+01:00"
    assert {each.severity for each in read(text, **FSW).notices} == {"note"}


def workbook(path, sheets):
    """A tuple is a number that is shown as a percentage."""
    with xlsxwriter.Workbook(path) as book:
        percent = book.add_format({"num_format": "0.0%"})
        for title, rows in sheets.items():
            sheet = book.add_worksheet(title)
            for index, row in enumerate(rows):
                for at, cell in enumerate(row):
                    sheet.write(index, at, *((cell[0], percent) if isinstance(cell, tuple) else (cell,)))
    return path


@pytest.mark.parametrize("unit", [None, "proportion", "percent"])
@pytest.mark.parametrize("header", ["Prevalence", "Prevalence (%)", "Prevalence (proportion)"])
def test_proportions_are_read_as_stored_however_each_cell_is_shown(tmp_path, header, unit):
    if "(" in header:
        unit = None
    rows = [["Year", header, "LCI", "UCI"], [2010, 0.038, 0.031, 0.046], [2015, (0.121,), 0.103, (0.14,)]]
    table = read_surveillance(workbook(tmp_path / "a.xlsx", {"a": rows}), Selection(group="fsw", unit=unit)).table
    assert rows_of(table, "estimate low high") == "0.038 0.031 0.046; 0.121 0.103 0.14"


@pytest.mark.parametrize("error", [0.009, 0.9])
def test_an_error_beside_a_percent_format_is_in_the_scale_that_a_survey_could_have(tmp_path, error):
    path = workbook(tmp_path / "a.xlsx", {"a": [["Year", "Prevalence", "SE"], [2015, (0.121,), error]]})
    row = read_surveillance(path, Selection(group="fsw")).table.iloc[0]
    assert row.high - row.low == pytest.approx(2 * 1.96 * 0.009, rel=0.01)


def test_a_sheet_is_picked_by_its_exact_name(tmp_path):
    sheets = {f"{sign} on ART": [["Year", "Women 15+"], [2016, figure]] for sign, figure in (("%", 71), ("#", 41000))}
    reading = read_surveillance(workbook(tmp_path / "a.xlsx", sheets), Selection(sheet="# on ART", measure="on_art"))
    assert reading.table.estimate.tolist() == [41000]


def test_a_hidden_sheet_is_read_only_when_it_is_named(tmp_path):
    with xlsxwriter.Workbook(path := tmp_path / "a.xlsx") as book:
        for title, figure in (("Shown", 5), ("Prev 15-49", 7)):
            sheet = book.add_worksheet(title)
            sheet.write_column(0, 0, ["year", 2018])
            sheet.write_column(0, 1, ["prevalence (%)", figure])
        sheet.hide()
    assert read_surveillance(path, Selection(group="fsw")).table.estimate.tolist() == [0.05]
    assert read_surveillance(path, Selection(group="fsw", sheet="Prev 15-49")).table.estimate.tolist() == [0.07]
