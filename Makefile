PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --editable

.PHONY: run test validate lint bench paper

run: .venv/installed
	$(BIN)/nssim run cases/unsteady.toml --overwrite

test: .venv/installed-test
	$(BIN)/python -m pytest -n auto --maxprocesses 4

validate: .venv/installed-test
	$(BIN)/python -m pytest -n auto --maxprocesses 4 -m validation

lint: .venv/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/installed-bench
	$(BIN)/python -m benchmarks

paper: .venv/installed
	$(BIN)/python -m paper

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(INSTALL) .
	touch $@

.venv/installed-%: .venv/installed
	$(INSTALL) ".[$*]"
	touch $@
