"""Files as people save them, and files that no one should."""

import random
import tracemalloc
import unicodedata
from dataclasses import fields

import pytest

from falsbench import limits
from falsbench.errors import InputError


def content(model):
    return {field.name: getattr(model, field.name) for field in fields(model) if field.compare}


SAVED_AS = {
    "utf-8 with a mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16-le without a mark": lambda text: text.encode("utf-16-le"),
    "utf-16-be without a mark": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "latin-1": lambda text: text.encode("latin-1"),
    "latin-1 in part": lambda text: text.encode().replace("ê".encode(), b"\xea", 1),
    "decomposed accents": lambda text: unicodedata.normalize("NFD", text),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "trailing blanks": lambda text: text.replace("\n", " \t\n"),
    "blank lines": lambda text: text.replace("\n", "\n\n\t\n"),
    "no-break spaces": lambda text: text.replace(" ", "\u00a0"),
    "typographic minus": lambda text: text.replace("-1.5", "−1.5").replace("-k", "–k"),
    "exponent": lambda text: text.replace("0.001", "1e-3"),
    "leading zero": lambda text: text.replace("horizon: 10", "horizon: 010"),
    "stars": lambda text: text.replace("^", "**"),
    "quotes": lambda text: text.replace("mode: on", "mode: 'on'").replace("0.001", '"0.001"'),
    "markers": lambda text: f"%YAML 1.2\n---\nformat: 1\n{text}...\n---\n",
    "aliases": lambda text: text.replace("flow: {", "flow: &f {").replace("      v: 0", "      <<: *f"),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_the_form_of_a_file_does_not_change_the_model(form, oven, load_text):
    assert content(load_text(SAVED_AS[form](oven))) == content(load_text(oven))


@pytest.mark.parametrize("file", ["m.yml", "M.YAML", "mes modèles/four é.Yml"])
def test_suffixes_and_paths(file, oven, load_text):
    assert content(load_text(oven, file)) == content(load_text(oven))


@pytest.mark.parametrize("name", ["off", "no", "true", "1", "01", "1.0", "${x}"])
def test_a_mode_keeps_its_name_as_written(name, oven, load_text):
    model = load_text(oven.replace("arrêt", name))
    assert list(model.modes) == ["on", name]
    assert model.modes["on"].transitions[0].target == name


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("horizon: 10", "horizon: 10\nhorizon: 20", 6, "duplicate key 'horizon', first given on line 5"),
        ("      x: -1.5", "\tx: -1.5", 16, "a tab"),
        ("    invariant", "  \tinvariant", 9, "a tab"),
        ("x: -1.5", "x: -1,5", 16, "decimal comma"),
        ("k: 0.001", "k: 0,001", 4, "decimal comma"),
        ("-k * x^2", "-0,001 * x^2", 8, "decimal comma"),
        ("[-1.5, 20.5]", "[-1,5, 20,5]", 20, "decimal comma"),
        ("-k * x^2", "min(x, k)", 8, "quote the formula"),
        ("x: -1.5", "x: - 1.5", 16, "quote a value"),
        ("invariant", "invarient", 9, "modes.on: unknown key 'invarient'; did you mean 'invariant'?"),
        ("v: 1}", "v:1}", 20, "space after each colon"),
        ("to: arrêt", "to: “arrêt”", 12, "typographic quotes"),
        ("x <= -2", "‘x <= -2’", 22, "typographic quotes"),
        ("- guard", "– guard", 12, "typographic dash"),
        ("v: 1}", "v: 1", 21, "starts on line 20"),
        ("horizon: 10", "horizon: 10\n---", 7, "second YAML document"),
        ("horizon: 10", "horizon: !!python/object/apply:os.getcwd []", 5, "tag"),
        ("horizon: 10", "horizon: &a [*a]", 5, "no complete anchor"),
        ("horizon: 10", "horizon: 1\x07", 5, "control character"),
        ("horizon: 10", "[a]: 10", 5, "a key must be a name"),
    ],
)
def test_a_slip_is_named_with_its_line(old, new, line, cause, oven, load_text):
    with pytest.raises(InputError) as caught:
        load_text(oven.replace(old, new))
    assert f"m.yaml, line {line}: " in str(caught.value)
    assert cause in str(caught.value)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "expected a model"),
        (b"- x\n", "expected a model"),
        (b"PK\x03\x04\x14\x00\x08\x08\xff\xfe", "not a text file"),
        ("name: x".encode("utf-16")[:-1], "not valid utf-16"),
    ],
)
def test_what_is_no_model(data, cause, load_text):
    with pytest.raises(InputError, match=f"m.yaml: {cause}"):
        load_text(data)


BOMBS = {
    "lists": "a0: &a0 x\n" + "".join(f"a{k + 1}: &a{k + 1} [*a{k}, *a{k}]\n" for k in range(60)),
    "merges": "a0: &a0 {x: 1}\n"
    + "".join(f"a{k + 1}: &a{k + 1} {{<<: [*a{k}, *a{k}]}}\n" for k in range(60)),
    "text": f"a: &a {'x' * 100_000}\nb: [{'*a, ' * 1000}]",
    "depth": "a: " + "[" * 100_000,
    "parameters": "{variables: [x], modes: {}, init: {}, parameters: {p0: [0, 1], "
    + ", ".join(f"p{k + 1}: p{k} + p{k}" for k in range(60))
    + "}}",
    "variables": f"{{variables: [{'x, ' * (limits.MAX_VARIABLES + 1)}], modes: {{}}, init: {{}}}}",
    "pieces": "{variables: [x], modes: {}, init: {}, inputs: {u: {range: [0, 1], pieces: 1e9, every: 1}}}",
    "cells": f"{{init: {{}}, navigation: {{A: [], map: [&row {'1' * 1000}{', *row' * 1000}]}}}}",
}


@pytest.mark.parametrize("kind", BOMBS)
def test_input_past_a_limit_is_refused_in_little_memory(kind, load_text):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=r"limit|depth"):
            load_text(BOMBS[kind])
        assert tracemalloc.get_traced_memory()[1] < 2 * limits.MAX_FILE_BYTES
    finally:
        tracemalloc.stop()


def test_limits_on_file_size_and_modes(load_text):
    with pytest.raises(InputError, match="limit of 16 MiB"):
        load_text(b"#" * (limits.MAX_FILE_BYTES + 1))
    modes = ", ".join(f"{k}: " for k in range(limits.MAX_MODES + 1))
    with pytest.raises(InputError, match="too many modes"):
        load_text(f"{{variables: [x], init: {{}}, modes: {{{modes}}}}}")


def test_any_damage_gives_a_model_or_our_own_error(oven, load_text):
    rng, loaded = random.Random(0), 0
    words = [*"\n\t :,-[]{}&*!|>'\"#%?~x0é\\", "\n  ", ": ", "- ", ".inf", ".nan", "[]", "{}", "<<: ", "t"]
    for _ in range(1500):
        text = oven
        for _ in range(rng.randint(1, 3)):
            start = rng.randrange(len(text))
            text = text[:start] + rng.choice(words) + text[start + rng.randrange(6) :]
        try:
            loaded += len(load_text(text).system.units) >= 2
        except InputError as error:
            assert "m.yaml" in str(error)
    assert loaded > 30
