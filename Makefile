# Each target sets up what it needs in VENV. Python 3.11 or newer.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal

.PHONY: demo test slow-test lint docs pictures

demo: $(VENV)/.run
	$(BIN)/setmem demo

test: $(VENV)/.develop
	$(PYTEST) -m 'not slow'

slow-test: $(VENV)/.develop
	$(PYTEST) -m slow

lint: $(VENV)/.develop
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.develop
	$(BIN)/python -m sphinx --quiet --fail-on-warning --fresh-env docs site
	@echo "Open site/index.html"

pictures: $(VENV)/.develop
	SETMEM_KEEP_PICTURES=1 $(BIN)/python -m pytest -q tests/test_docs.py -k examples_run

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "setmem needs Python 3.11 or newer: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

# The cdd extra needs a C compiler. Without one, the tests that use it skip.
$(VENV)/.develop: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable '.[dev,interop,cluster,formats,docs]'
	-$(BIN)/python -m pip install --quiet --editable '.[cdd]'
	touch $@ $(VENV)/.run
