# Every target sets up what it needs in .venv. `make PYTHON=python3.13 ...` picks the interpreter.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-slow test-ns3 test-lowest lint hooks bench docs lab notebooks

demo: .venv/has-core
	$(BIN)/optran run workflows/harbor.yaml --out runs/harbor --overwrite

test: .venv/has-dev compiled
	$(BIN)/pytest -n 2 --dist worksteal -m "not slow and not ns3"

# Notebooks, a real browser (chromium on PATH) and fresh installs.
test-slow: .venv/has-dev compiled
	$(BIN)/pytest -n 2 --dist worksteal -m "slow and not ns3"

test-ns3: .venv/has-dev .venv/has-ns3 compiled
	$(BIN)/pytest -m ns3

# The tests with every lower bound of pyproject.toml as the exact version, in an environment apart.
test-lowest:
	$(PYTHON) -m venv --clear .venv/lowest
	sed -nE 's/^ +"([a-z0-9-]+)(\[.*\])?>=([0-9.]+).*/\1==\3/p' pyproject.toml > .venv/lowest/pins.txt
	.venv/lowest/bin/pip install --quiet --constraint .venv/lowest/pins.txt --editable ".[dev]"
	NUMBA_CACHE_DIR=$(CURDIR)/.venv/lowest/compiled .venv/lowest/bin/pytest -n 2 --dist worksteal -m "not slow and not ns3"

lint: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

hooks: .venv/has-dev
	$(BIN)/pre-commit install

bench: .venv/has-dev
	$(BIN)/python -m benchmarks.speed $(PARTS)

docs: .venv/has-docs
	$(BIN)/sphinx-build -W -q docs docs/_build

lab: .venv/has-notebooks
	$(BIN)/jupyter lab workflows

# Runs the notebooks, and keeps their outputs as static pictures.
notebooks: .venv/has-dev
	$(BIN)/python workflows/refresh.py

# Compile once, and not in every test process.
.PHONY: compiled
compiled: .venv/has-dev
	$(BIN)/optran compile

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/has-core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
