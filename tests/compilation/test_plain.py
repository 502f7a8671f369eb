"""Where a part of numba or llvmlite has moved or changed, all still works, and the user is told."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest

IGNORES_NAN = """
class Options(numba.core.cpu_options.FastMathOptions):
    def __init__(self, _):
        super().__init__(True)

numba.core.cpu_options.FastMathOptions = Options
"""
# numba's own modules have taken what they need of these by the time that they are changed.
CHANGES = {
    "moved": ("del numba.core.funcdesc.FunctionDescriptor", "ImportError"),
    "takes other arguments": ("numba.core.funcdesc.FunctionDescriptor = lambda name: name", "TypeError"),
    "gives wrong code": (IGNORES_NAN, "a trial function gave a wrong result"),
}
LOOP = """
from falsbench.problem.kernels import loop

@loop
def total(numbers):
    result = 0.0
    for number in numbers:
        result += number
    return result

print(total(numpy.arange(5.0)), total(numpy.arange(4.0)))
"""
SEARCHES = """
import json, falsbench
run = falsbench.falsify("nav16", seed=1)
end = falsbench.simulate(falsbench.load_model("lorenz"), [1, 1, 1], 2, sensitivity=True)
numbers = [run.simulations, run.sim_time, *run.witness["state"].values()]
numbers += [*end.state, *end.sensitivity.ravel()]
print(json.dumps([run.status, numbers]))
"""


def python(folder, change, program, **environment):
    script = folder / "script.py"
    script.write_text(f"import numpy, numba, llvmlite.binding\n{change}\n{program}")
    done = subprocess.run(
        [sys.executable, script], env=os.environ | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done


@pytest.mark.parametrize(("change", "cause"), CHANGES.values(), ids=CHANGES)
def test_a_loop_falls_back_and_says_why_once(change, cause, tmp_path):
    done = python(tmp_path, change, LOOP, FALSBENCH_CACHE=str(tmp_path))
    assert done.stdout == "10.0 6.0\n"
    assert done.stderr.count("uses plain numba") == 1 and cause in done.stderr


def agree(one, other):
    (status, numbers), (other_status, others) = json.loads(one.stdout), json.loads(other.stdout)
    assert status == other_status == "falsified"
    np.testing.assert_allclose(numbers, others, rtol=1e-9)


@pytest.mark.slow
def test_a_search_has_the_same_result_with_plain_numba(tmp_path):
    # Optimizing would take most of the time.
    plain = python(tmp_path, CHANGES["moved"][0], SEARCHES, FALSBENCH_CACHE=str(tmp_path), NUMBA_OPT="0")
    usual = python(tmp_path, "", SEARCHES)
    assert "uses plain numba" in plain.stderr and "plain" not in usual.stderr
    agree(plain, usual)


@pytest.mark.slow
def test_a_search_has_the_same_result_where_llvmlite_makes_no_kernels(tmp_path):
    interpreted = python(tmp_path, "del llvmlite.binding.ObjectFileRef", SEARCHES)
    assert "interprets the formulas" in interpreted.stderr
    agree(interpreted, python(tmp_path, "", SEARCHES))
