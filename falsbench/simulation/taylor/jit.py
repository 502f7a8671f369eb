"""How the engine is compiled."""

from pathlib import Path

from falsbench.compilation.compiler import Compiler
from falsbench.formulas.calculus import HIGH_POWER
from falsbench.formulas.numeric import BORDER
from falsbench.model.shapes import SAME_INSTANT
from falsbench.simulation.taylor.layout import DelayedWork, StiffWork

_ENGINE = Compiler(
    "the simulation engine",
    Path(__file__).parent,
    f"{BORDER} {HIGH_POWER} {SAME_INSTANT}",
    {"fastmath": {"contract"}},
)
compiled, inlined, entry_point = _ENGINE.compiled, _ENGINE.inlined, _ENGINE.entry_point
stored, written_by = _ENGINE.stored, _ENGINE.written_by
for_delays, for_stiff = _ENGINE.only_for(DelayedWork), _ENGINE.only_for(StiffWork)
