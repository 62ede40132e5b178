"""Damaged, huge and unknown Spectrum files get a clear error, and nothing else."""

import re
import struct
import tracemalloc
import zipfile
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from spectrum_files import File, epp_set, workset, zipped

from prepcal import calibrate
from prepcal.calibrate import InputError
from prepcal.calibrate.surveillance.spectrum import Projection, inputs

CELLS = [b"", b"0", b"-1", b"-9999", b"1e308", b"1e-300", b"nan", b"101", b"1990", b"x", b'"', b"<End>", b"\0", b"\xff"]


def small_file():
    file = File(first=2010, final=2014, run_in=2014).antenatal({2012: (900, 20, 100)})
    regions = [
        epp_set(name, 100, [("AIS", 2009, 20, 2)], {2012: (9, 50)}, {"Clinic": {2001: (3, 300)}}, is_old=name == "A")
        for name in "AB"
    ]
    file.xml = workset(*regions)
    return file


MEMBERS = small_file().members()
few_examples = settings(max_examples=25)


def refusal(path):
    with pytest.raises(InputError) as error:
        calibrate.data(path)
    assert str(path) in str(error.value)
    return error.value.notices[0]


def read_or_refuse(path):
    """Read all that a study would. Any error must be a fault that has a sentence."""
    try:
        table = calibrate.data(path).table
        projection = Projection(path)
        inputs.population_rows(projection, range(2010, 2017))
        inputs.fertility_rows(projection, range(2010, 2017))
        inputs.natural_history_rows(projection)
        inputs.official_rows(projection)
    except InputError as error:
        assert str(error)
        assert all(notice.code.startswith("spectrum.") for notice in error.notices)
    else:
        assert table.query("measure != 'on_art'")["estimate"].between(0, 1).all()


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("spectrum") / "damaged.PJNZ"


@few_examples
@given(st.floats(0, 1), st.binary(max_size=8), st.booleans())
def test_a_cut_or_scrambled_zip(path, share, noise, is_cut):
    whole = zipped(path, MEMBERS).read_bytes()
    # Mostly near the end, where the list of members is.
    at = int(len(whole) * (1 - share**4))
    path.write_bytes(whole[:at] + noise + (b"" if is_cut else whole[at + len(noise) :]))
    read_or_refuse(path)


@few_examples
@given(st.sampled_from(sorted(MEMBERS)), st.integers(0, 10**6), st.sampled_from([1, 10, 1000, 10**6]))
def test_a_member_with_a_piece_cut_out(path, name, start, length):
    content = MEMBERS[name]
    start %= len(content)
    read_or_refuse(zipped(path, MEMBERS | {name: content[:start] + content[start + length :]}))


@few_examples
@given(st.randoms(use_true_random=False), st.sampled_from(sorted(small_file().blocks)), st.sampled_from(CELLS))
def test_a_block_with_scrambled_cells(path, random, tag, cell):
    before, block, after = re.split(rb"(?s)(?<=<%s>)(.*?)(?=<End>)" % tag.encode(), MEMBERS["a file.DP"])
    numbers = [match.span() for match in re.finditer(rb"[\d.]*[1-9][\d.]*", block)]
    for start, end in sorted(random.sample(numbers, min(3, len(numbers))), reverse=True):
        block = block[:start] + cell + block[end:]
    read_or_refuse(zipped(path, MEMBERS | {"a file.DP": before + block + after}))


@few_examples
@given(st.randoms(use_true_random=False), st.sampled_from(CELLS))
def test_xml_with_a_scrambled_value(path, random, cell):
    content = MEMBERS["a file.xml"]
    start, end = random.choice([match.span() for match in re.finditer(rb'(?<=>)[^<-]+|(?<=h=")\d+', content)])
    read_or_refuse(zipped(path, MEMBERS | {"a file.xml": content[:start] + cell + content[end:]}))


@pytest.mark.parametrize("tag", ["HAARTBySex MV", "PrevSurveyData MV5", "ANCTestingValues MV4", "FirstYear MV2"])
def test_an_unknown_layout_is_refused_by_name(path, tag):
    later = f"<{tag.split()[0]} MV9>"
    notice = refusal(
        zipped(path, MEMBERS | {"a file.DP": MEMBERS["a file.DP"].replace(f"<{tag}>".encode(), later.encode())})
    )
    assert (notice.code, notice.figures["tag"]) == ("spectrum.unknown_layout", later)


def test_an_unknown_layout_of_a_block_that_is_not_needed_does_no_harm(tmp_path):
    file = small_file()
    file.blocks["ChildTreatInputs MV99"] = [["anything"]]
    assert len(calibrate.data(file.save(tmp_path)).table)


def test_a_layout_that_has_grown_under_its_old_tag_is_refused(tmp_path):
    file = small_file()
    file.blocks["HAARTBySex MV"].insert(0, [])
    assert refusal(file.save(tmp_path)).code == "spectrum.wrong_length"


def test_entities_are_not_expanded(path):
    xml = b'<!DOCTYPE java [<!ENTITY name "A">]>' + MEMBERS["a file.xml"].replace(b">A<", b">&name;<")
    assert refusal(zipped(path, MEMBERS | {"a file.xml": xml})).code == "spectrum.xml_entities"


@pytest.mark.parametrize(
    ("members", "code"),
    [
        ({"a.DP": b""}, "no_member"),
        (MEMBERS | {"other.DP": b""}, "several_members"),
        (MEMBERS | {"a file.DP": b"year,prevalence"}, "not_blocks"),
        (MEMBERS | {"a file.DP": MEMBERS["a file.DP"][:-20]}, "cut_short"),
        (MEMBERS | {"a file.xml": MEMBERS["a file.xml"][:-20]}, "xml_damaged"),
        (MEMBERS | {"a file.xml": b"<a/>" * 2_000_000}, "xml_too_large"),
        (MEMBERS | {f"{number:0200}": b"" for number in range(5000)}, "too_many_members"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_zip_that_is_no_projection(path, members, code):
    assert refusal(zipped(path, members)).code == f"spectrum.{code}"


def test_a_method_of_compression_that_cannot_be_limited_is_refused(path):
    assert refusal(zipped(path, MEMBERS, zipfile.ZIP_BZIP2)).code == "spectrum.member_sealed"


def test_a_member_that_inflates_is_stopped_whether_or_not_it_says_so(path):
    size = 70_000_000
    honest = zipped(path, MEMBERS | {"a file.DP": bytes(size)}).read_bytes()
    assert refusal(path).code == "spectrum.member_too_large"
    path.write_bytes(honest.replace(struct.pack("<I", size), struct.pack("<I", 1000)))
    tracemalloc.start()
    with suppress(InputError):
        Projection(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert refusal(path).code == "spectrum.damaged"
    assert peak < size / 10


@pytest.mark.parametrize(
    ("known", "unknown", "field"), [("aggregateData", "byAge", "surveyData"), ('h="56"', 'h="999999999"', "pop15to49")]
)
def test_an_unknown_layout_of_epp_s_is_refused_only_where_its_data_are_needed(tmp_path, known, unknown, field):
    file = small_file()
    file.xml = file.xml.replace(known, unknown)
    assert "spectrum.epp_unread" in [notice.code for notice in calibrate.data(file.save(tmp_path)).notices]
    assert refusal(file.surveys().save(tmp_path)).figures["field"] == field
