# Each target makes its own environment, and needs only Python 3.11 to 3.13.
PYTHON ?= python3
BIN := $(if $(filter Windows_NT,$(OS)),Scripts,bin)
OLDEST_PYTHON ?= 3.11
NEWEST_PYTHON ?= 3.13
UV := .venv-uv/$(BIN)/uv --quiet

.PHONY: reproduce test test-slow test-versions test-oldest test-newest lint docs bench openmodelica wheel-check

reproduce: .venv/ready
	rm -rf results/runs/paper
	.venv/$(BIN)/python run.py experiment=paper out=results/runs/paper

# Tests start hundreds of processes, which must find bytecode even where Python is told to write none.
define quick_tests
$1/$(BIN)/python -m compileall -q falsbench
$1/$(BIN)/python -m pytest -n 2 --dist loadfile -m "not slow"
endef

test: .venv-dev/ready
	$(call quick_tests,.venv-dev)

test-slow: .venv-dev/ready
	.venv-dev/$(BIN)/python -m pytest -n 2 -m slow

test-versions: test-oldest test-newest

# uv fetches a Python that the machine lacks. Both environments are made afresh, since releases keep coming.
test-oldest: .venv-uv/ready
	$(UV) venv --clear --python $(OLDEST_PYTHON) .venv-oldest
	.venv-oldest/$(BIN)/python .ci/oldest.py > .venv-oldest/pins.txt
	$(UV) pip install --python .venv-oldest --compile-bytecode --constraints .venv-oldest/pins.txt -e '.[dev]'
	$(call quick_tests,.venv-oldest)

test-newest: .venv-uv/ready
	$(UV) venv --clear --python $(NEWEST_PYTHON) .venv-newest
	$(UV) pip install --python .venv-newest --compile-bytecode -e '.[dev]'
	$(call quick_tests,.venv-newest)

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
.venv-uv/ready: INSTALL = 'uv>=0.8'
.venv-docs/ready: INSTALL = -e '.[docs]'
.venv-bench/ready: INSTALL = --only-binary heyoka -e '.[bench]'
.venv-rtamt/ready: INSTALL = rtamt
.venv-taliro/ready: INSTALL = psy-taliro rtamt

%/ready: pyproject.toml
	$(PYTHON) -m venv $*
	$*/$(BIN)/python -m pip install --quiet --disable-pip-version-check $(INSTALL)
	touch $@
