"""How the kernels are compiled."""

from pathlib import Path

from falsbench.compilation.compiler import Compiler
from falsbench.problem.geometry.curve import COARSE, SPANS_TO_REFINE, ZOOM
from falsbench.problem.geometry.distance import FAR

_SEARCH = Compiler("the search", Path(__file__).parent, f"{COARSE} {ZOOM} {SPANS_TO_REFINE} {FAR}")
loop, compiled, inlined = _SEARCH.loop, _SEARCH.compiled, _SEARCH.inlined
