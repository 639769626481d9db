PYTHON ?= python3
BIN := .venv/bin
WORKERS := -n auto --maxprocesses 4 --dist worksteal
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --editable

.PHONY: run test plain wheel validate lint docs coverage mpi oldest bench paper

run: .venv/installed
	$(BIN)/nssim run cases/unsteady.toml --overwrite

test: .venv/installed-test
	$(BIN)/python -m pytest $(WORKERS)

# Some of them with the kernels of macOS and Windows. One process, so that each is compiled once.
plain: .venv/installed-test
	NSSIM_PLAIN_NUMBA=1 $(BIN)/python -m pytest tests/physics/test_exactness.py \
		tests/support/test_kernel_cache.py

wheel:
	$(PYTHON) .ci/wheel.py $(WORKERS)

validate: .venv/installed-test
	$(BIN)/python -m pytest $(WORKERS) -m validation

lint: .venv/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Compiled kernels, and commands that run in a process of their own, count as missed.
coverage: .venv/installed-test
	$(BIN)/python -m pytest $(WORKERS) --cov=nssim --cov-report=term-missing:skip-covered

# The manual as a site. Any warning, such as that of a broken link, is an error.
docs: .venv/installed-docs
	$(BIN)/mkdocs build --strict

# Adds MUMPS, and with it the tests of several ranks. Needs what docs/how-to/cluster.md lists.
mpi: .venv/installed-mpi
	$(BIN)/python -c "from mumps import DMumpsContext"

# The lower bounds of pyproject.toml, in an environment of their own. Needs Python 3.11.
OLDEST := .venv/oldest
oldest:
	$(PYTHON) -m venv --clear $(OLDEST)
	sed -n '/^dependencies/,/^]/s/^ *"\(.*\)>=\([0-9.]*\).*/\1==\2/p' pyproject.toml > $(OLDEST)/pins
	$(OLDEST)/bin/python -m pip install --quiet --only-binary :all: --requirement $(OLDEST)/pins --editable .
	for command in run resume check mesh plot export study new; do \
		$(OLDEST)/bin/nssim $$command --help > /dev/null || exit; \
	done
	$(OLDEST)/bin/nssim run cases/unsteady.toml --output $(OLDEST)/run
	$(OLDEST)/bin/nssim plot $(OLDEST)/run
	$(OLDEST)/bin/nssim export $(OLDEST)/run

bench: .venv/installed-bench
	$(BIN)/python -m benchmarks

paper: .venv/installed
	$(BIN)/python -m paper

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(INSTALL) .
	$(BIN)/python -m compileall -q nssim
	touch $@

.venv/installed-%: .venv/installed
	$(INSTALL) ".[$*]"
	touch $@
