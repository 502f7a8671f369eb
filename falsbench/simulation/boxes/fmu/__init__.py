"""FMUs. `simulator` and `process` are the search's side; `host` and what it imports run with the FMU."""
