"""Exports a Modelica model with OpenModelica, and checks that falsbench falsifies it in both kinds."""

import shutil
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

import falsbench
from falsbench.evaluation.verification import verify_witness

MODEL = """model Ball
  parameter Real bounce = 0.8;
  input Real lift(min = 0, max = 1);
  output Real h(start = 1, fixed = true);
  Real v(start = 0, fixed = true);
equation
  der(h) = v;
  der(v) = lift - 2;
  when h <= 0 then
    reinit(v, -bounce * pre(v));
  end when;
  when h >= 1.25 then
    terminate("It hit the ceiling");
  end when;
end Ball;
"""
SCRIPT = 'loadFile("Ball.mo"); buildModelFMU(Ball, version="2.0", fmuType="me_cs"); getErrorString();'
SIMULATIONS = 1200  # more than the instantiations that such an FMU survives


def main() -> None:
    if not shutil.which("omc"):
        raise SystemExit(
            "omc is not on the PATH. Install OpenModelica, for example conda-forge's omcompiler."
        )
    with TemporaryDirectory() as folder:
        Path(folder, "Ball.mo").write_text(MODEL)
        Path(folder, "export.mos").write_text(SCRIPT)
        subprocess.run(["omc", "export.mos"], cwd=folder, check=True)
        for kind in ("cs", "me"):
            model = falsbench.load_model(
                Path(folder, "Ball.fmu"),
                kind=kind,
                horizon=3,
                step=0.01,
                parameters={"bounce": [0.7, 0.95]},
                requirement="always(h < 1.1)",
            )
            found = falsbench.falsify(model)
            if not (found.witness and verify_witness(model, found.witness)):
                raise SystemExit(f"{kind}: no witness that holds: {found}")
            long = falsbench.falsify(model, "uniform", requirement="always(h < 9)", simulations=SIMULATIONS)
            endings = {status: ending["count"] for status, ending in (long.endings or {}).items()}
            print(
                f"{kind}: falsified in {found.simulations} simulations; {SIMULATIONS} more ended as {endings}"
            )
            if long.witness or not long.repeatable:
                raise SystemExit(f"{kind}: {long}")


if __name__ == "__main__":
    main()
