PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test lint bench setup

run: setup
	$(BIN)/dispatch solve microgrid --link-up 0.7 --agent-up 0.9 --compare

test: setup
	$(BIN)/pytest -q -n 2

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

setup: .venv/installed

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@
