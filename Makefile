PYTHON ?= python3
VENV ?= .venv
OLDEST ?= build/oldest
TESTS ?= -n auto
BIN := $(VENV)/bin

.PHONY: demo test oldest lint docs benchmarks scoreboard

demo: $(VENV)/.has-core
	$(BIN)/python examples/demo.py

test: $(VENV)/.has-test
	$(BIN)/python -m pytest -n auto

# The tests, or those named in TESTS, with each dependency at its lower bound.
oldest:
	$(PYTHON) -m venv --clear $(OLDEST)
	grep -oE '"[a-z][^"]*>=[0-9.]+' pyproject.toml | sed -E 's/"//; s/\[.*\]//; s/>=/==/' \
		| grep -v '^setuptools' > $(OLDEST)/constraints.txt
	$(OLDEST)/bin/python -m pip install --quiet --no-compile \
		--constraint $(OLDEST)/constraints.txt --editable '.[test]'
	$(OLDEST)/bin/python -m pytest $(TESTS)

lint: $(VENV)/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.has-dev
	$(BIN)/mkdocs build --strict

benchmarks: $(VENV)/.has-test
	$(BIN)/python -m benchmarks

scoreboard: $(VENV)/.has-test
	$(BIN)/python -m benchmarks.scoreboard

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.has-test: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[test]'
	touch $(VENV)/.has-core $@

$(VENV)/.has-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $(VENV)/.has-core $(VENV)/.has-test $@
