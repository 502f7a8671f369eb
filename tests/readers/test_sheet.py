import re
import tracemalloc

import numpy as np
import pytest

from falsbench.errors import InputError
from falsbench.readers.columns import SavedColumns


def columns(text):
    return SavedColumns(text if isinstance(text, bytes) else text.encode(), "a.csv")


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
        "t (s)  y (m / s)  x [m]\n0  7  -1.5\n0.5  7  1200.25\n",
        "t x\n0 -1,5\n0,5 1200,25\n",
        "Time(s),T,x(m)\n0,20,-1.5\n0.5,21,1200.25\n",
        "T,X\n0,-1.5\n0.5,1200.25\n",
        "Sample rate,1,Channels,2\nTime,12:30\nGain,3\nt,x\n0,-1.5\n0.5,1200.25\n",
        "note,t,x\n#1 start,0,-1.5\n# a comment\n% open,0.5,1200.25\n",
        "t,x\n# time, position\n0,-1.5\n#0.2,7\n# gain, 5\n0.5,1200.25\n",
        "#,t,x,note\n1,0,-1.5,\n#2,0.5,1200.25,\n",
        't,x,note\n0,-1.5,"two\nlines"\n0.5,1200.25,5" pipe\n',
        "t,x,flag\n0,-1.5,t\n0.5,1200.25\n",
        "t,x,note\n0,-1.5,a;1\n0.5,1200.25,b;2\n",
        "fw;t;x\n1.2;0;-1,5\n1.2;0,5;1200,25\n",
        "t,x (µm)\n0,-1.5\n0.5,1200.25\n".encode("cp1252"),
    ],
)
def test_a_table_reads_alike_however_it_was_saved(text):
    assert columns(text).read(["x"]).tolist() == [[0, -1.5], [0.5, 1200.25]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "the file is empty"),
        ("t,x\n", "no row of numbers"),
        (b"PK\x03\x04", "save its sheet as CSV"),
        ("0,1\n1,2\n", "line 1: expected a header"),
        ("s,x\n0,1\n", "no column is called t or time"),
        ("time (ms),x\n0,1\n", "time (ms) is not in seconds"),
        ("t,x,x\n0,1,2\n", "2 columns are called x"),
        ("t,x\n0,n/a\n1,2\n", "line 2: column x: expected a finite number, found 'n/a'"),
        ("t,x\nNaN,NaN\n1,2\n", "line 2: column t: expected a finite number"),
        ("t,x\n0,1\n#N/A,2\n", "line 3: column t: expected a finite number"),
        ("t,x\n0,\n1,2\n", "line 2: column x is empty"),
        ("t,x\n0,1\n1,2,5\n", "line 3: expected 2 values"),
        ("t,x\n0,1\n1,1_0\n", "found '1_0'"),
        ("t,x\n0,1\n1,10²\n", "found '10²'"),
        ("t,x\n1,1\n\n# back\n0,2\n", "line 5: times must rise"),
        ("t;x\n0;1,200\n", "1,200 may have decimals or thousands"),
        ("t;x\n0;1.200\n", "1.200 may have decimals or thousands"),
        ("t;x\n0;0,5\n1;1.5\n", "line 3: column x: expected a finite number, found '1.5'; other numbers"),
        ("fw;t;x\n1.2;0;1\n1.2;1;2,250\n", "line 3: column x: 2,250 may have decimals or thousands"),
        ("t\tx\ty\n0\t2.250\t0,5\n", "2.250 may have decimals or thousands"),
        ("t;x\n0;1.5\n1;2,250\n", "line 3: column x: 2,250 may have decimals or thousands"),
        ("t;x;y\n0;2,250;1,000.5\n", "2,250 may have decimals or thousands"),
        ("time,t,x\n0,20,1\n", "both t and time may be the time"),
        ("time,x\nms,m\n0,0\n", "time (ms) is not in seconds"),
        ("[min],[m]\ntime,x\n0,0\n", "time (min) is not in seconds"),
        ("t x\n# µs m\n0 0\n", "t (µs) is not in seconds"),
        ("Time[msec],x\n0,0\n", "is not in seconds"),
        ("T (K),x\n0,0\n", "is not in seconds"),
        ("Zeit,T,x\n0,20,0\n", "no column is called t or time; found Zeit, T, x"),
        ("T,time_ms,x\n20,0,0\n", "no column is called t or time"),
        ("t,x (m),x (mm)\n0,1,1000\n", "2 columns are called x: x (m), x (mm)"),
        ('t,x,note\n0,1,ok\n1,1,"5 inch\n2,5,ok\n', "line 3: a quote opens here"),
        ('t,note,x\n0,"5 inch,1\n1,ok,5\n2,3",1\n', "line 2: a quote opens here"),
        ("t wheel speed x y\n0 1 2 3\n", "line 2: expected 5 values"),
        ("t a x y\n0 1 2 3\n1 2 3\n", "line 3: expected 4 values"),
        ("t,x,y\n0,1,2\n1,2\n", "line 3: expected 3 values"),
        ("t,x,note\n0,1,\n1,2,5,\n", "line 3: expected 3 values, one for each name of the header, found 4"),
        ("t,x\n0s,5m\n1,2\n", "line 2: column t"),
        ("t,x\n0,1\n#WERT!,5\n", "line 3: column t"),
        ("t,x\n0,5\nt,x\n1,1\n", "line 3: column t"),
        ("0,5\nt,x\n1,1\n", "line 1: expected a header"),
    ],
)
def test_what_cannot_be_read_in_one_way_is_refused(text, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        columns(text).read(["x"])


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("t;x\n0,5;2,250\n", 2.25),
        ("t;x\n0.5;2.250\n", 2.25),
        ("t x\n0 2.250\n", 2.25),
        ("t;x\n0;2.250\n1;1.000,5", 2250),
        ("t;x;y\n0;2.250;1.000,5\n1;0,5;0", 2250),
    ],
)
def test_other_numbers_tell_decimals_from_thousands(text, value):
    assert columns(text).read(["x"])[0, 1] == value


def test_a_name_goes_before_its_other_spellings():
    table = columns("T,time,x[1],x[2] (m),X,v (m/s),V (V)\n80,0,1,2,TRUE,3,4\n")
    assert table.read(["T", "x[2]", "x", "v", "V"]).tolist() == [[0, 80, 2, 1, 3, 4]]
    assert table.find("x", others=["X"]) is None


@pytest.mark.parametrize(("separator", "mark"), [(",", "."), (";", ",")])
def test_a_long_trace_takes_a_small_multiple_of_its_numbers(separator, mark, monkeypatch):
    monkeypatch.setattr("falsbench.readers.sheet._CELLS_AT_ONCE", 1000)
    rows = np.column_stack([np.arange(30_000), np.random.default_rng(0).normal(size=30_000)])
    lines = (f"{t}{separator}{x}\n".replace(".", mark) for t, x in rows)
    table = columns(f"t{separator}x\n{''.join(lines)}")
    tracemalloc.start()
    found, (_, peak) = table.read(["x"]), tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert np.array_equal(found, rows) and peak < 4 * rows.nbytes


def test_a_trace_past_the_limit_is_refused_before_it_is_parsed(monkeypatch):
    monkeypatch.setattr("falsbench.readers.columns.MAX_TRACE_ROWS", 2)
    assert len(columns("t,x\n0,1\n1,1\n").read(["x"])) == 2
    with pytest.raises(InputError, match="too many rows: 3, and the limit is 2"):
        columns("t,x\n0,1\n1,1\n2,no number\n").read(["x"])
