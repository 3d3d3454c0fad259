import numpy as np
import pytest

import riskmlmc as rm

XTBML = """<?xml version="1.0" encoding="utf-8"?>{doctype}
<XTbML><Table><Values><Axis><Y t="60">0.01</Y><Y t="61">{rate}</Y></Axis></Values></Table></XTbML>
"""


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("t2585.xml", {}, [0.000859, 0.008106, 0.033234]),
        ("t1580.xml", {}, [0.00237, 0.01719, 0.06660]),
        ("t3287.xml", {}, [0.00206, 0.01064, 0.05091]),
        ("fltper_1x1.txt", {"year": 2018}, [0.00080, 0.00828, 0.03841]),
        ("france_lx.csv", {"column": "TH00_02"}, [0.002366, 0.017191, 0.066596]),
        ("soaLt.csv", {}, [0.002781, 0.021320, 0.080301]),
        ("mort_table.xlsx", {"column": 0}, [0.0004617, 0.0022813, 0.0093386]),
    ],
)
def test_real_tables(real_files, name, options, expected):
    table = rm.read_life_table(real_files / "life-tables" / name, **options)
    np.testing.assert_allclose(table.q([40, 65, 80]), expected, atol=5e-7)


def test_several_tables_in_a_file_need_a_choice(real_files):
    for name, message in (("fltper_1x1.txt", "year=, from 1922"), ("france_lx.csv", "column=")):
        with pytest.raises(rm.InputError, match=message):
            rm.read_life_table(real_files / "life-tables" / name)


@pytest.mark.parametrize(
    "content",
    [
        "age,qx\n60,0.01\n61,1\n",
        "Alter;Wahrscheinlichkeit\n60;1 %\n61;100 %\n",
        "x,lx\n60,1000\n61,990\n62,0\n63,0\n",
        XTBML.format(doctype="", rate=1).encode("utf-16"),
    ],
)
def test_plain_forms(write, content):
    table = rm.read_life_table(write(content))
    assert table.ages == (60, 61)
    assert table.rates == pytest.approx((0.01, 1))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("age,qx\n60,0.01\n62,0.02\n", "row 3, column 'age': age 62 follows 60"),
        ("age,qx\n60,0.9\n61,1.2\n", "row 3, column 'qx'.*share"),
        ("age,lx\n60,100\n61,101\n62,3\n", "row 3.*survivors rise"),
        ("age,qx\n0,4.89\n1,0.3\n2,0.2\n", "row 2, column 'qx'.*share"),
        (XTBML.format(doctype="", rate="x"), "'x' is not a number"),
        (XTBML.format(doctype='<!DOCTYPE a [<!ENTITY e "1">]>', rate="&e;"), "entities"),
        ("<XTbML><Table>", "damaged"),
    ],
)
def test_bad_files_are_named(write, content, message):
    with pytest.raises(rm.InputError, match=message):
        rm.read_life_table(write(content))


def test_select_rates_are_read_beside_the_ultimate(real_files):
    table = rm.read_life_table(real_files / "life-tables" / "t3287.xml")
    assert (table.q(23, duration=23), table.q(24, duration=24)) == (0.00099, 0.00102)
    assert table.q(40, duration=0) < table.q(40, duration=25) == table.q(40)


def test_an_open_table_can_be_closed(write):
    assert rm.read_life_table(write("age,qx\n60,0.1\n61,0.4\n"), close=True).q(90) == 1
