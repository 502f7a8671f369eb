import json
import re

import numpy as np
import pytest

import falsbench
from falsbench.errors import InputError
from falsbench.formulas.expression import const
from falsbench.readers.loading import snapshot
from falsbench.readers.source import ModelSource

MODEL = "variables: [x]\nflow: {x: 0}\ninit: x == 0\ntables:\n  f: %s\n"
SAVED = MODEL % "{file: f.csv}"


def value(model, *arguments):
    return model.functions["f"](list(map(const, arguments)))[0].data


@pytest.mark.parametrize(
    "text",
    [
        "0,1\n2,2.5\n4,0\n",
        "Pump curve\nvalve;flow\n0;1\n2;2,5\n4;0\n",
        "0,2,4\n1,2.5,0\n",
        "valve\t0\t2\t4\nflow\t1\t2.5\t0\n",
    ],
)
def test_a_curve_is_two_columns_or_two_rows(text, tmp_path, load_text):
    (tmp_path / "f.csv").write_text(text)
    assert [value(load_text(SAVED), x) for x in (1, 3, 6)] == [1.75, 1.25, -2.5]


@pytest.mark.parametrize(
    "text", [",10,20,40\n0,1,2,3\n1,5,6,9.5\n", "Torque\n;rpm\nload/rpm;10;20;40;\n0;1;2;3;\n1;5;6;9,5;\n"]
)
def test_a_grid_has_the_first_argument_down_its_side(text, tmp_path, load_text):
    (tmp_path / "f.csv").write_text(text)
    listed = MODEL % "{at: [[0, 1], [10, 20, 40]], values: [[1, 2, 3], [5, 6, 9.5]]}"
    for model in (load_text(SAVED), load_text(listed)):
        assert [value(model, 0, 15), value(model, 0.5, 10), value(model, 1, 30)] == [1.5, 3, 7.75]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x,y\n0,1\n2,2\n1,3\n", "line 4: breakpoints must rise, but 1 follows 2"),
        (",1,1\n0,1,2\n1,3,4\n", "line 1: the breakpoint 1 is repeated"),
        (",1,2\n0,1,2\n1,3\n", "line 3: expected 3 values, as in line 1, found 2"),
        ("0,1\n1,2,5\n", "line 2: expected 2 values, as in line 1, found 3; write decimals with a point"),
        ("x,y,z\n0,1,2\n1,3,4\n", "line 2: expected two columns"),
        ("0,1,2\n0,1,2\n1,3,4\n", "line 1: expected two columns"),
        (",1,2\n0,,2\n1,3,4\n", "line 2: column 2 is empty"),
        ("x,y\n0 rpm,5%\n1,2\n2,3\n", "line 2: column 1: expected a finite number"),
        ("x;y\n0.5;1\n1;2,250\n", "line 3: column 2: 2,250 may have decimals or thousands"),
        ("x,y\n0,1\n", "line 2: a table needs at least two breakpoints"),
    ],
)
def test_a_faulty_file_is_refused_with_both_lines(text, cause, tmp_path, load_text):
    (tmp_path / "f.csv").write_text(text)
    with pytest.raises(InputError, match=re.escape(f"m.yaml, line 5: tables.f.file: f.csv, {cause}")):
        load_text(SAVED)


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (
            "\n    at:\n      - 0\n      - 2\n      - 1\n    values: [1, 2, 3]",
            "line 9: tables.f.at[2]: breakpoints must",
        ),
        ("{at: [0, 0], values: [1, 2]}", "the breakpoint 0 is repeated"),
        ("{at: [0, 1], values: [1, 2, 3]}", "expected 2 numbers, one for each breakpoint"),
        ("{at: [[0, 1], [0, 1]], values: [[1, 2], [3]]}", "values[1]: expected 2 numbers"),
        ("{at: [[0, 1], [0, 1, 2]], values: [[1, 2], [3, 4], [5, 6]]}", "are rows and columns swapped?"),
        ("{at: [0, 1e-300], values: [0, 1e300]}", "too steep"),
        ("{at: [0, 1], values: [1, 2], outside: clip}", "unknown value 'clip'"),
        ("{at: [0, 1], file: f.csv}", "give either 'file'"),
        ("{at: [0, 1]}", "'values' is missing"),
        ("{file: g.csv}", "g.csv: no such file"),
    ],
)
def test_faulty_lists_are_refused(table, cause, load_text):
    with pytest.raises(InputError, match=re.escape(cause)):
        load_text(MODEL % table)


def test_a_masked_value_is_missing():
    table = {"at": [0, 1], "values": np.ma.array([1, 9], mask=[0, 1])}
    with pytest.raises(InputError, match=re.escape("tables.f.values[1]")):
        falsbench.build_model(variables=["x"], flow={"x": 0}, init="x == 0", tables={"f": table})


PYTHON = """\
import falsbench
model = falsbench.build_model(variables=["x"], flow={"x": 0}, init="x == 0", tables={"f": {"file": "f.csv"}})
"""


@pytest.mark.parametrize(("kind", "file", "text"), [("file", "m.yaml", SAVED), ("python", "m.py", PYTHON)])
def test_a_named_file_is_part_of_the_model_and_is_stored_with_it(kind, file, text, tmp_path):
    (tmp_path / file).write_text(text)
    sources = []
    for top in (1, 3):
        (tmp_path / "f.csv").write_text(f"0,0\n1,{top}\n")
        sources.append(snapshot({"name": kind, "path": tmp_path / file}))
    (tmp_path / "f.csv").unlink()
    assert sources[0].digest != sources[1].digest
    stored = [{**json.loads(json.dumps(source.to_dict())), "name": "not_cached"} for source in sources]
    assert [value(ModelSource.from_dict(each, run_code=True).load(), 1) for each in stored] == [1, 3]
    with pytest.raises(InputError, match="was not stored with the model"):
        ModelSource.from_dict({**stored[0], "files": {}}, run_code=True).load()
