PYTHON ?= python3
BIN := .venv/bin
FOLDERS := schemas formats model locator pipelines web cli
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable
COMPILE := $(BIN)/rackloc compile
# Without bytecode, importing Beam takes three times as long.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo install test lint docs live bench

demo: install
	$(BIN)/rackloc demo --out out/demo

install: .venv/installed

# PYTEST passes options on, as in: make test PYTEST='-m "not kafka and not flink"'
test: lint
	$(BIN)/python -m pytest --numprocesses 2 --dist loadgroup $(PYTEST)

# mypy and import-linter find the namespace package through a link named rackloc.
lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	mkdir -p .mypy-path && ln -sfn .. .mypy-path/rackloc
	cd .mypy-path && ../$(BIN)/mypy --config-file ../pyproject.toml $(FOLDERS:%=-p rackloc.%)
	cd .mypy-path && ../$(BIN)/lint-imports --no-logo --no-cache ../pyproject.toml

# Writes the reference pages that come from the code.
docs: install
	$(BIN)/python docs/generate.py

# LIVE passes options on, as in: make live LIVE='--references tags.csv --http 8080'
live: install
	$(BIN)/python deploy/live.py $(LIVE)

bench: .venv/installed-dev
	@test -d "$(DATA)" || { echo "Give the data folder: make bench DATA=path/to/data"; exit 2; }
	$(BIN)/python -m benchmarks.accuracy "$(DATA)"

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "rackloc needs Python 3.11 or newer: set PYTHON")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing rackloc into .venv"
	$(INSTALL) .
	$(COMPILE)
	@touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing rackloc and its test tools into .venv"
	$(INSTALL) '.[dev]'
	$(COMPILE)
	@touch $@ .venv/installed
