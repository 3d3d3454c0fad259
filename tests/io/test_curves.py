import numpy as np
import pytest

import riskmlmc as rm

EURO = {
    "20201231": [-0.00623, -0.00367, -0.00093, 0.02131, 0.03099],
    "20221231": [0.03176, 0.03092, 0.02765, 0.03037, 0.03284],
    "20251231": [0.02076, 0.02863, 0.03209, 0.03311, 0.03305],
}
CLEAN = "maturity,rate\n1,0.02076\n2.5,-0.001\n10,0.031\n"


def workbook(real_files, date):
    return real_files / "curves" / f"EIOPA_RFR_{date}_Term_Structures.xlsx"


@pytest.mark.parametrize(("date", "adjustment"), list(zip(EURO, [7, 19, 14], strict=True)))
def test_eiopa_workbooks(real_files, date, adjustment):
    path = workbook(real_files, date)
    curve = rm.read_curve(path, country="Euro")
    np.testing.assert_allclose(curve.spot_rate([1, 10, 20, 60, 150]), EURO[date], atol=1e-12)
    adjusted = rm.read_curve(path, "euro", volatility_adjustment=True)
    assert adjusted.spot_rate(10) - curve.spot_rate(10) == pytest.approx(adjustment / 1e4)
    assert rm.read_curve(path, "Czechia") == rm.read_curve(path, "Czech Republic") != curve


def test_an_extract_equals_its_workbook(real_files):
    extract = real_files / "curves" / "eiopa_20221231_no_va.csv"
    for country in ("Euro", "Hungary", "Turkey"):
        whole = rm.read_curve(workbook(real_files, "20221231"), country)
        np.testing.assert_allclose(rm.read_curve(extract, country).rates, whole.rates, atol=1e-12)


def test_a_missing_or_mistyped_country_is_named(real_files):
    with pytest.raises(rm.InputError, match=r"give country= .* Euro, Austria"):
        rm.read_curve(workbook(real_files, "20251231"))
    with pytest.raises(rm.InputError, match="Did you mean 'France'"):
        rm.read_curve(workbook(real_files, "20251231"), "Frence")


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        "Courbe à fin d'année\n\n Maturity ; RATE \n1;0,02076\n;\n2,5;-0,001\n10;0,031".encode(
            "cp1252"
        ),
        "sep=;\nterm;spot rate (%)\n10;3,1\n1;2,076\n2,5;-0,1\n",
        'Laufzeit,Zins\n1,2.076%\n"2.5",\u22120.1 %\n10,3.1%\n',
        "1,0.02076\n2.5,-1e-3\n10,.031\n",
        "Exported,2025-12-31\nmaturity,rate\n0,0\n1,0.02076\n2.5,-0.001\n10,0.031\n",
    ],
)
def test_a_file_as_people_save_it_gives_the_same_curve(write, content):
    assert rm.read_curve(write(content)) == rm.Curve([1, 2.5, 10], [0.02076, -0.001, 0.031])


def test_a_rate_in_percent_needs_its_unit(write):
    path = write("maturity,rate\n1,3.1\n")
    with pytest.raises(rm.InputError, match=r"row 2, column 'rate': 3.1 could be .* unit="):
        rm.read_curve(path)
    assert rm.read_curve(path, unit="percent") == rm.Curve([1], [0.031])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("maturity,rate\n", "no rows below"),
        ("maturity,rate\n1,0.01\n2,n/a\n", "row 3, column 'rate': 'n/a' is not a number"),
        ("maturity,rate\n1,0.01\n1,0.02\n", "row 3.*appears twice"),
        ("maturity,rate\n1,0,01\n", "row 2: it has more cells"),
        ("maturity,rate\n1,\n2,0.01\n", "row 2, column 'rate': the cell is empty"),
        ('maturity,rate\n1,"0.01\n2,0.02\n', "row 2: a quotation mark"),
        ("Laufzeit,Zins\n1,n/a\n2,0.01\n", "row 2|no table"),
        (b"PK\x03\x04 broken", "workbook cannot be read"),
    ],
)
def test_bad_files_are_named(write, content, message):
    with pytest.raises(rm.InputError, match=message):
        rm.read_curve(write(content))
