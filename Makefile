PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test lint bench setup

run: .venv/product
	$(BIN)/dispatch dashboard

# The first solve compiles the solver, which every process of the tests would otherwise do again.
test: setup
	tests/install-tools $(BIN)
	$(BIN)/dispatch solve tutorial --json > /dev/null
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n 2

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: setup .venv-pypsa/installed
	OMP_NUM_THREADS=1 $(BIN)/python -m benchmarks $(ONLY)

setup: .venv/tools

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/product: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/tools: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch .venv/product $@

# PyPSA and pandapower want different versions of pandas.
.venv-pypsa/installed:
	$(PYTHON) -m venv .venv-pypsa
	.venv-pypsa/bin/pip install --quiet pypsa highspy
	touch $@
