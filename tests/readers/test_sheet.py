import re

import pytest

from falsbench.errors import InputError
from falsbench.readers.sheet import Columns, Sheet


def columns(text):
    return Columns(Sheet(text if isinstance(text, bytes) else text.encode(), "a.csv"))


@pytest.mark.parametrize(
    "text",
    [
        "t,x\n0,-1.5\n0.5,1200.25\n",
        "t;x\r\n0;-1,5\r\n0,5;1200,25\r\n;\r\n",
        "t;x\n0;−1,5\n0,5;1.200,25",
        "t;x\n0;-1,5\n0,5;1\u202f200,25",
        't,x\n"0","-1,5"\n"0,5","1200,25"\n',
        't,x\n0,-1.5\n0.5,"1,200.25"\n',
        "sep=|\nt|x\n0|-1.5\n.5|1.20025E+03\n",
        "t\tx\n0\t-1.5\n\n0.5\t1200.25\n".encode("utf-16"),
        "# t x\n  0   -1.5\n0.5 1200.25\n# the end\n",
        "Run 7\nTrial, 2\n\nTime (s), X [m], note,\ns, m\n0, -1.5, start,\n0.5, 1200.25,,\n",
        ",x,t\n0,-1.5,0\n1,1200.25,0.5\n",
    ],
)
def test_a_table_reads_alike_however_it_was_saved(text):
    table = columns(text)
    assert (table.times().tolist(), table["x"].tolist()) == ([0, 0.5], [-1.5, 1200.25])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "the file is empty"),
        ("t,x\n", "no row of numbers"),
        (b"PK\x03\x04", "save its sheet as CSV"),
        ("0,1\n1,2\n", "line 1: expected a header"),
        ("s,x\n0,1\n", "no column is called t or time"),
        ("time (ms),x\n0,1\n", "convert it"),
        ("t,x,x\n0,1,2\n", "2 columns are called x"),
        ("t,x\n0,n/a\n1,2\n", "line 2: column x: expected a finite number, found 'n/a'"),
        ("t,x\nNaN,NaN\n1,2\n", "line 2: column t: expected a finite number"),
        ("t,x\n0,1\n#N/A,2\n", "line 3: column t: expected a finite number"),
        ("t,x\n0,\n1,2\n", "line 2: column x is empty"),
        ("t,x\n0,1\n1,2,5\n", "line 3: expected 2 values"),
        ("t,x\n0,1\n1,1_0\n", "found '1_0'"),
        ("t,x\n0,1\n1,10²\n", "found '10²'"),
        ("t,x\n0,1\n0,2\n", "line 3: times must rise"),
        ("t;x\n0;1,200\n", "1,200 may have decimals or thousands"),
        ("t;x\n0;1.200\n", "1.200 may have decimals or thousands"),
        ("t;x\n0,5;1.5\n", "other numbers here have a decimal comma"),
    ],
)
def test_what_cannot_be_read_in_one_way_is_refused(text, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        (table := columns(text)).times(), table["x"]


def test_a_name_goes_before_its_other_spellings():
    table = columns("T,time,x[1],x[2],X\n80,0,1,2,TRUE\n")
    assert [table.times()[0], table["T"][0], table["x[2]"][0], table["x"][0]] == [0, 80, 2, 1]
    assert table.find("x", others=["X"]) is None
