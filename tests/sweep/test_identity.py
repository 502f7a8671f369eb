import sys

import pytest

from falsbench.sweep.code import code_hashes
from falsbench.sweep.config.catalog import Catalog
from falsbench.sweep.config.composer import Composer
from falsbench.sweep.config.overrides import parse_overrides
from falsbench.sweep.config.plan import make_plans
from falsbench.sweep.execution.tasks import prepare

COMPOSER = Composer(Catalog())


def case(*words):
    return prepare(make_plans(COMPOSER, parse_overrides(words, COMPOSER.catalog))[0].configs[0])


@pytest.mark.parametrize(
    "word",
    ["seed=range(9)", "out=elsewhere", "n_jobs=5", "backend=dask", "fail_fast=true", "method.epsilon=5e-2"],
)
def test_what_is_no_part_of_the_identity(word):
    assert case("method=unbounded", word).identity == case("method=unbounded").identity


def test_each_setting_is_part_of_the_identity():
    words = ["method.M=9", "optimizer=lm", "optimizer.memory=3", "budget.sim_time=9", "budget.wall_time=9"]
    words += ["model=nav16_tight", "model.unsafe=x>=3", "seed=1"]
    assert len({case("method=unbounded", word).identity for word in words}) == len(words)


def test_equal_meanings_have_one_identity():
    plain = case("method=uniform", "method.T=10", "budget.sim_time=50")
    assert (
        case("method=uniform", "method.T=10.0", "budget.horizons=5", "optimizer=lm").identity
        == plain.identity
    )


def test_a_models_content_counts_and_its_place_does_not(ramp_file):
    copy, changed = ramp_file.with_name("copy.yaml"), ramp_file.with_name("changed.yaml")
    copy.write_text(ramp_file.read_text())
    changed.write_text(ramp_file.read_text().replace("2.9", "2.8"))
    one, same, other = (
        case("method=uniform", "model=file", f"model.path={p}") for p in (ramp_file, copy, changed)
    )
    assert one.identity == same.identity != other.identity


def test_the_hash_covers_what_a_method_uses_and_no_other_method():
    peer, paper = set(case("method=cmaes").code), set(case("method=unbounded").code)
    engine = {"falsbench.formulas.parser", "falsbench.evaluation.meter", "falsbench.problem.problem"}
    assert engine <= peer & paper and any(".taylor." in module for module in peer)
    assert {"falsbench.search.segments.graph", "falsbench.search.optimizers"} <= paper - peer
    assert "falsbench.search.peers" in peer - paper
    assert not any("guided" in module or ".cli" in module or ".report" in module for module in peer | paper)


@pytest.mark.parametrize("module", ["temporal.monitor", "compilation.compiler", "limits", "new_package.new"])
def test_the_hash_covers_the_whole_framework(module, tmp_path, monkeypatch):
    file = tmp_path / "falsbench" / f"{module.replace('.', '/')}.py"
    file.parent.mkdir(parents=True)
    file.touch()
    monkeypatch.setattr("falsbench.sweep.code.PACKAGE", tmp_path / "falsbench")
    assert list(code_hashes({})) == [f"falsbench.{module}"]


def test_the_hash_follows_a_users_own_imports(tmp_path, monkeypatch):
    files = {
        "hashed/__init__.py": "from .core import search",
        "hashed/core.py": "import numpy, falsbench, beside, apart.inner\n"
        "def search(p, s, r):\n    from . import late",
        "hashed/late.py": "",
        "hashed/unused.py": "",
        "beside.py": "",
        "other_folder/apart/__init__.py": "",
        "other_folder/apart/inner.py": "",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.syspath_prepend(tmp_path / "other_folder")
    hashes = code_hashes({"_target_": "hashed.search"})
    del sys.modules["hashed"], sys.modules["hashed.core"]
    assert {name for name in hashes if "falsbench" not in name} == {
        "hashed",
        "hashed.core",
        "hashed.late",
        "beside",
        "apart",
        "apart.inner",
    }
