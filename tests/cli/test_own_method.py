"""docs/own-method.md, as it is printed."""

import re
import shlex
from pathlib import Path

import pytest

PAGE = (Path(__file__).parents[2] / "docs/own-method.md").read_text(encoding="utf-8")


@pytest.fixture(autouse=True)
def saved_files(tmp_path):
    for name, text in re.findall(r"`(mine/\S+)`:\n\n```\w+\n(.*?)```", PAGE, re.DOTALL):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)


def test_the_documented_method(command):
    lines = re.findall(r"```sh\n(.*?)```", PAGE, re.DOTALL)[-1].splitlines()
    run, verify, compare = (command(*shlex.split(line)[1:]) for line in lines)
    assert (run.status, verify.status, compare.status) == (0, 0, 0)
    ours = [record for record in command("export", "trial").records if record["method"] == "climb"]
    assert len(ours) == 10 and sum(record["status"] == "falsified" for record in ours) >= 8
    assert all(record["sim_time"] <= 20000 and record["label"] == "climb step=0.2" for record in ours)
    assert "climb" in compare.out


def test_the_documented_wrapper_of_an_optimizer(command):
    assert command(*shlex.split(re.search(r"falsbench (.*method=evolve.*)", PAGE)[1])).status == 0
    (record,) = command("export", "evolved").records
    assert record["requirement"] == "AT2" and record["witness"]["robustness"] < 0
