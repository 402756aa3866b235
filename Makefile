PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test test-long lint bench

demo: $(VENV)/.base
	$(BIN)/ader demo --out demo

test: $(VENV)/.test
	$(BIN)/pytest -n 2 --dist worksteal -m "not long"

test-long: $(VENV)/.test
	$(BIN)/pytest -n 2 --dist worksteal -m long

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# These two variables pin BLAS to an old processor on some machines, which would slow the baseline.
bench: $(VENV)/.base
	env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE $(BIN)/python benchmarks/speed.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# One stamp for each extra, so that a target installs only what it needs.
$(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable "$(if $(filter base,$*),.,.[$*])"
	touch $@
