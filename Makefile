# Each target makes its own environment, and needs only Python 3.11 to 3.13.
PYTHON ?= python3
BIN := $(if $(filter Windows_NT,$(OS)),Scripts,bin)

.PHONY: reproduce test test-slow lint docs bench openmodelica wheel-check

reproduce: .venv/ready
	rm -rf results/runs/paper
	.venv/$(BIN)/python run.py experiment=paper out=results/runs/paper

# Tests start hundreds of processes, which must find bytecode even where Python is told to write none.
test: .venv-dev/ready
	.venv-dev/$(BIN)/python -m compileall -q falsbench
	.venv-dev/$(BIN)/python -m pytest -n 2 --dist loadfile -m "not slow"

test-slow: .venv-dev/ready
	.venv-dev/$(BIN)/python -m pytest -n 2 -m slow

lint: .venv-dev/ready
	.venv-dev/$(BIN)/ruff check .
	.venv-dev/$(BIN)/ruff format --check .
	.venv-dev/$(BIN)/mypy

# Built afresh, since Sphinx warns of a broken link only when it reads the page. Any warning is an error.
docs: .venv-docs/ready
	rm -rf build/site
	.venv-docs/$(BIN)/python -m sphinx --quiet --fail-on-warning --fresh-env --conf-dir docs --doctree-dir build/doctrees . build/site

bench: .venv-bench/ready .venv-rtamt/ready .venv-taliro/ready
	.venv-bench/$(BIN)/python experiments/benchmark.py

openmodelica: .venv-dev/ready
	.venv-dev/$(BIN)/python experiments/fmus/openmodelica.py

wheel-check:
	$(PYTHON) .ci/check_install.py

.venv/ready: INSTALL = -e .
.venv-dev/ready: INSTALL = -e '.[dev]'
.venv-docs/ready: INSTALL = -e '.[docs]'
.venv-bench/ready: INSTALL = --only-binary heyoka -e '.[bench]'
.venv-rtamt/ready: INSTALL = rtamt
.venv-taliro/ready: INSTALL = psy-taliro rtamt

%/ready: pyproject.toml
	$(PYTHON) -m venv $*
	$*/$(BIN)/python -m pip install --quiet --disable-pip-version-check $(INSTALL)
	touch $@
