from prepcal.core.words import rounded


def test_only_a_tiny_or_a_huge_figure_has_an_exponent():
    assert [rounded(each) for each in (0, 2.5e-9, 2.5e12, -1.6e153)] == [
        "0",
        "2.5e-09",
        "2,500,000,000,000",
        "-1.6e+153",
    ]
