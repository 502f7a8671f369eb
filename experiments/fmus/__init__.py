"""FMUs for the tests and the benchmarks."""
