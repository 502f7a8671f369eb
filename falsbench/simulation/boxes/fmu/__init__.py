"""FMUs. `simulator` and `process` are the search's side; `host` and `stepping` run with the FMU's code."""
