"""The two files as people save them, and as they get them wrong."""

import codecs

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from falsbench.errors import InputError
from falsbench.limits import MAX_FILE_BYTES
from falsbench.readers.loading import load_model, snapshot

XML = """<?xml version="1.0" encoding="iso-8859-1"?>
<sspaceex xmlns="http://www-verimag.imag.fr/xml-namespaces/sspaceex" version="0.2" math="SpaceEx">
  <component id="tank">
    <note>Once: <flow>é' == 99</flow></note>
    <param name="é" type="real" local="false" d1="1" d2="1" dynamics="any" />
    <param name="k" type="real" dynamics="const" />
    <location id="1" name="on" x="10.0" y="20.0">
      <invariant>é &lt;= 4</invariant>
      <flow>é' == <!-- per second --> k</flow>
    </location>
    <transition source="1" target="1" bezier="true">
      <guard>é &gt;= 4</guard>
      <assignment>é := 0</assignment>
      <labelposition x="0.0" y="0.0" />
    </transition>
  </component>
</sspaceex>
"""
CFG = """# a tank
system = "tank"
initially = "0 <= é <= 1 & k == 2"
forbidden = "é >= 3"
scenario = supp
time-horizon = 5
"""
INITIALLY = '"0 <= é <= 1 & k == 2"'
SEEDED = settings(max_examples=300, derandomize=True, deadline=None, database=None)


def content(model):
    return (
        model.variables,
        model.modes,
        model.init,
        model.unsafe,
        model.parameters,
        model.horizon,
        model.notes[1:],  # the first names the cfg file
    )


def test_the_clean_files(sx):
    model = sx.read(XML, CFG)
    assert (model.variables, model.parameters, model.horizon, sx.remarks(model)) == (("é",), {"k": 2}, 5, [])
    assert (model.init[0].box, model.modes["on"].flow["é"].data) == ({"é": (0, 1)}, 2)


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.encode("latin-1"),
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
        lambda text: text.replace("\n", "  \r\n\r\n").encode(),
        lambda text: text.replace("\n", "\r").encode(),
        lambda text: f"\n \n{text.strip()}".encode(),
    ],
)
def test_encodings_and_line_ends(sx, tmp_path, saved):
    (tmp_path / "my tänk.XML").write_bytes(saved(XML))
    (tmp_path / "my tänk.CFG").write_bytes(saved(CFG))
    assert content(load_model(tmp_path / "my tänk.XML")) == content(sx.read(XML, CFG))


def test_a_declared_code_page_is_honoured(sx):
    greek = XML.replace("é", "θ").replace("8859-1", "8859-7").encode("iso-8859-7")
    assert sx.read(greek, CFG.replace("é", "θ")).variables == ("θ",)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (INITIALLY, "0 <= é <= 1 & k == 2  # no quotes"),
        (INITIALLY, "0 <= é <= 1 &\n  k = 2"),
        (INITIALLY, "0 <= é <= 1\n# a comment\n  && k == 2"),
        (INITIALLY, '"0 <= é <= 1  # the level\n# & k == 3\n  & k == 2\n" # done'),
        (INITIALLY, '\n  "0 <= é <= 1 & k == 2"'),
        (INITIALLY, "“0 <= é <= 1 & k == 2”"),
        ('system = "tank"', ""),
        ('system = "tank"', "\tSystem=tank\nsystem = tank"),
        ("scenario = supp", 'output-file =\noutput-variables = "t, é"\ndirections = {é == 1}'),
        ("scenario = supp", "output-file = plots/"),
        ("= 5", '= "5e0"'),
    ],
)
def test_layouts_of_the_cfg(sx, old, new):
    assert content(sx.read(XML, CFG.replace(old, new))) == content(sx.read(XML, CFG))


@pytest.mark.parametrize("line", ["", "forbidden =", 'forbidden = " "', '# forbidden = "é > 1"'])
def test_forbidden_may_be_absent_or_empty(sx, line):
    assert sx.read(XML, CFG.replace('forbidden = "é >= 3"', line)).unsafe == ()


def test_a_negative_horizon_is_none(sx):
    assert sx.read(XML, CFG.replace("= 5", "= -1")).horizon is None


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("forbidden", "forbiden", "line 4: unknown key 'forbiden'; did you mean 'forbidden'"),
        ("time-horizon", "time_horizon", "line 6: unknown key"),
        ("scenario = supp", 'forbidden = "é > 0"', "line 5: duplicate key 'forbidden'.*line 4"),
        ("= 5", "= 2,5", "line 6: time-horizon: expected a number"),
        ("k == 2", "k == 2,5", "line 3: initially: a decimal comma"),
        ('k == 2"', "k == 2", "line 3: .*is a quote missing"),
        ('>= 3"', ">= 3", "line 4: the quote is never closed"),
        ("scenario = supp", "é <= 7", "line 5: expected KEY = VALUE"),
        ('"tank"', "tnak", "line 2: system: unknown component 'tnak'"),
        ("initially", "# initially", "`initially` is missing"),
    ],
)
def test_mistakes_in_the_cfg(sx, old, new, message):
    with pytest.raises(InputError, match=rf"^m\.cfg.*{message}"):
        sx.read(XML, CFG.replace(old, new))


def test_what_is_ignored_is_noted(sx):
    notes = sx.remarks(sx.read(XML.replace("bezier", "priority"), CFG + "colour = red"))
    assert ["'priority'" in notes[0], "colour" in notes[1]] == [True, True]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("guard>", "gaurd>", "line 12: .*did you mean 'guard'"),
        ('dynamics="const"', 'dynamic="const"', "line 6: .*did you mean 'dynamics'"),
        ('dynamics="const"', 'dynamics="cnst"', "line 6: dynamics=.cnst. is not supported"),
        ('d1="1"', 'd1="3"', "line 5: é is a vector"),
        ('type="real" local', 'type="int" local', "line 5: type=.int. is not supported"),
        ('name="k"', 'name="é"', "line 6: a second <param>"),
        ("<invariant>", "<flow/><invariant>", "line 9: a second <flow>"),
        ("<guard>", "é > 1 <guard>", "line 12: stray text"),
        ('target="1"', 'target="2"', "line 11: unknown location id '2'"),
        ('target="1"', "", "line 11: <transition> lacks the attribute 'target'"),
        ("&lt;=", "<=", "line 8: invalid XML.*&lt; for <"),
        ("</sspaceex>", "", "line 18: invalid XML"),
        ("sspaceex", "html", "line 2: not a SpaceEx model"),
        (XML, "", "the file is empty"),
        (XML, '<?xml version="1.0"?>', "invalid XML"),
    ],
    ids=lambda text: text[:20],
)
def test_mistakes_in_the_xml(sx, old, new, message):
    with pytest.raises(InputError, match=rf"^m\.xml.*{message}"):
        sx.read(XML.replace(old, new), CFG)


def test_entities_are_refused(sx, tmp_path):
    (tmp_path / "rate.txt").write_text("k")
    growing = "".join(f'<!ENTITY e{k + 1} "{f"&e{k};" * 10}">' for k in range(9))
    for entities in (
        f'<!ENTITY e0 "k">{growing}',
        f'<!ENTITY e9 SYSTEM "{(tmp_path / "rate.txt").as_uri()}">',
    ):
        xml = XML.replace("<sspaceex", f"<!DOCTYPE sspaceex [{entities}]><sspaceex").replace(" k<", " &e9;<")
        with pytest.raises(InputError, match=r"m\.xml, line 2: .*XML entities are not allowed"):
            sx.read(xml, CFG)


def test_oversized_input_is_refused(sx):
    padding = " " * MAX_FILE_BYTES
    for xml, cfg, file in ((XML + padding, CFG, "xml"), (XML, CFG + padding, "cfg")):
        with pytest.raises(InputError, match=rf"m\.{file}: the file is larger than the limit"):
            sx.read(xml, cfg)
    with pytest.raises(InputError, match="more than 2,000 variables"):
        sx.single(" ".join(f"x{k}" for k in range(2001)), sx.location("a"), initially="true")
    with pytest.raises(InputError, match="more than 250,000 elements"):
        sx.read(XML.replace("</note>", "<b/>" * 250_000 + "</note>"), CFG)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('name="k"', f'name="{"k." * 200}"', "longer than 200 characters"),
        ('bezier="true"', " ".join(f'k{k}=""' for k in range(101)), "more than 100 unknown attributes"),
        ("# a tank", "\n".join(f"k{k} = 1" for k in range(101)), "more than 100 unknown keys"),
        ("é := 0", "é := 0 &amp; " * 200_001, "too many equations"),
        ("é >= 3", "loc()==on | " * 40_001, "too many locations"),
        ("é := 0", "k" * 200_000 + " " * 200_000 + "1", "expected an equation"),
    ],
    ids=lambda text: text[:20],
)
def test_endless_parts_are_refused(sx, old, new, cause):
    with pytest.raises(InputError, match=cause):
        sx.read(XML.replace(old, new), CFG.replace(old, new))


def test_finding_the_cfg(tmp_path):
    def horizon(**arguments):
        return load_model(tmp_path / "tank.xml", **arguments).horizon

    def save(name, text):
        (tmp_path / name).write_text(text, encoding="utf-8")

    save("tank.xml", XML)
    with pytest.raises(InputError, match="there is no cfg file"):
        horizon()
    assert horizon(init="é == 0 and k == 1") is None
    save("a.cfg", CFG)
    save("._a.cfg", "")
    assert horizon() == 5
    save("b.cfg", CFG.replace("= 5", "= 6"))
    with pytest.raises(InputError, match=r"several cfg files could be meant \(a\.cfg, b\.cfg\)"):
        horizon()
    assert horizon(cfg=tmp_path / "b.cfg") == 6
    save("tank.cfg", CFG.replace("= 5", "= 7"))
    assert horizon() == 7


@pytest.fixture
def folder(tmp_path):
    def fill(*names):
        for name in names:
            (tmp_path / name).write_text(XML if name.lower().endswith(".xml") else CFG, encoding="utf-8")
        return tmp_path / names[0]

    return fill


@pytest.mark.parametrize(
    "others", [["pipe.xml", "pipe.cfg"], ["Pipe.XML", "pipe.cfg"], ["a.xml", "a.cfg", "b.xml", "b.cfg"]]
)
def test_another_models_cfg_is_not_borrowed(folder, others):
    xml = folder("tank.xml", *others)
    with pytest.raises(InputError, match=r"there is no cfg file.*model\.cfg="):
        load_model(xml)
    model = load_model(xml, init="é == 0 & k == 1")
    assert (model.unsafe, model.notes[0]) == ((), "No cfg file is in use.")
    assert load_model(xml, cfg=xml.with_name(others[1])).unsafe


def test_a_flattened_model_shares_the_cfg_of_its_original(folder):
    assert load_model(folder("tank_flattened.xml", "tank.xml", "tank.cfg")).horizon == 5


@pytest.mark.parametrize("word", ["none", "None"])
def test_the_cfg_can_be_turned_off(folder, word):
    model = load_model(folder("tank.xml", "tank.cfg"), cfg=word, init="é == 0 & k == 1")
    assert (model.unsafe, model.horizon, model.notes) == ((), None, ("No cfg file is in use.",))


def test_the_cfg_in_use_is_named_and_its_path_is_not_in_the_digest(folder):
    xml = folder("tank.xml", "a.cfg", "b.cfg")
    cfgs = [xml.with_name(name) for name in ("a.cfg", "b.cfg")]
    sources = [snapshot({"path": xml, "cfg": cfg}) for cfg in cfgs]
    assert [each.load().notes[0] for each in sources] == [f"The cfg file in use is {cfg}." for cfg in cfgs]
    assert sources[0].digest == sources[1].digest


@pytest.mark.parametrize(
    ("old", "new", "warned"), [("", "", True), ("= 5", "= -1", False), ("é &gt;= 4", "false", False)]
)
def test_the_horizon_is_warned_of_where_a_run_can_jump(sx, old, new, warned):
    notes = sx.read(XML.replace(old, new), CFG.replace(old, new)).notes
    assert any("time-horizon = 5 bounds the stay in each location" in note for note in notes) == warned


PIECES = st.sampled_from(
    [
        *"\"#\n\r\t =&|()<>-^/,.'0ék“\0",
        "==",
        "loc(",
        "loc()==on",
        "1e999",
        "forbidden",
        "initially =",
        "false",
    ]
)


@st.composite
def edited(draw, text):
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.sampled_from(range(len(text))))
        new = draw(st.lists(PIECES, max_size=3).map("".join) | st.text(max_size=2))
        text = text[:start] + new + text[start + draw(st.integers(0, 4)) :]
    return text


def assert_model_or_own_error(sx, xml, cfg):
    try:
        model = sx.read(xml, cfg)
    except InputError as error:
        assert str(error).startswith(("m.cfg", "m.xml"))
    else:
        assert model.system.init
        assert all(tuple(mode.flow) == model.variables for mode in model.modes.values())


@SEEDED
@given(cfg=edited(CFG) | st.text() | st.lists(PIECES).map(lambda pieces: "initially = " + "".join(pieces)))
def test_any_cfg_gives_a_model_or_our_own_error(sx, cfg):
    assert_model_or_own_error(sx, XML, cfg)


@SEEDED
@given(xml=edited(XML))
def test_any_xml_gives_a_model_or_our_own_error(sx, xml):
    assert_model_or_own_error(sx, xml, CFG)


@SEEDED
@given(breaks=st.lists(st.sampled_from([" ", "\t", "\n", "\r\n ", " # a & b\n", "\n\n#\n"]), min_size=4))
def test_breaks_inside_quotes_change_nothing(sx, breaks):
    words = ["0 <=", "é <= 1", "&", "k == 2"]
    value = "".join(word + gap for word, gap in zip(words, breaks, strict=False))
    assert content(sx.read(XML, CFG.replace(INITIALLY, f'"{value}"'))) == content(sx.read(XML, CFG))
