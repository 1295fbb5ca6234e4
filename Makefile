# Needs only Python 3.11 or later, and make.
PYTHON ?= python3
BIN := .venv/bin
PINS := --constraint infra/constraints.txt
# Without cached bytecode, every process that a test starts would compile Prefect again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: install demo test test-slow test-oldest lint docs benchmark fuzz classifier false-signals pins

install: .venv/.installed

demo: install
	@$(BIN)/nsca demo

test: .venv/.tools
	$(BIN)/pytest --numprocesses 2 --dist worksteal

test-slow: .venv/.tools
	$(BIN)/pytest --numprocesses 2 --dist worksteal -m slow

test-oldest: .venv/.tools
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python build/oldest
	$(BIN)/uv pip install --quiet --python build/oldest --resolution lowest-direct --editable '.[test]'
	build/oldest/bin/pytest --numprocesses 2 --dist worksteal

docs: .venv/.tools
	$(BIN)/mkdocs build

lint: .venv/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: .venv/.tools
	$(BIN)/python -m tests.benchmarks.accuracy
	$(BIN)/python -m tests.benchmarks.gauntlet
	$(BIN)/python -m tests.benchmarks.disturbances
	$(BIN)/python -m tests.benchmarks.twins
	$(BIN)/python -m tests.benchmarks.measures
	$(BIN)/python -m tests.benchmarks.rhythm
	$(BIN)/python -m tests.benchmarks.ctg
	$(BIN)/python -m tests.benchmarks.false_signals
	$(BIN)/python -m tests.benchmarks.live accuracy mishaps controls

fuzz: .venv/.tools
	$(BIN)/uv pip install --quiet --python $(BIN)/python 'atheris>=3,<4'
	$(BIN)/python -m tests.fuzzing build/corpus -artifact_prefix=build/ -max_total_time=1200 -timeout=5

classifier: .venv/.tools
	$(BIN)/python -m tests.fitting

# PyTorch is for this alone, so it stays out of .venv.
false-signals: .venv/.tools
	test -d build/torch || $(BIN)/python -m pip install --quiet --target build/torch torch==2.13.0
	PYTHONPATH=build/torch $(BIN)/python -m tests.fitting.false_signals

pins: .venv/.tools
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --all-extras --upgrade \
		--no-header --no-annotate pyproject.toml --output-file infra/constraints.txt

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "nsca needs Python 3.11 or later: make PYTHON=python3.11 ...")'
	@$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml infra/constraints.txt | $(BIN)/python
	@echo "Installing into .venv, which takes a minute or more the first time."
	@$(BIN)/python -m pip install --quiet $(PINS) --editable .
	@touch $@

.venv/.tools: pyproject.toml infra/constraints.txt | $(BIN)/python
	@echo "Installing into .venv, with the tools for testing."
	@$(BIN)/python -m pip install --quiet $(PINS) uv
	@$(BIN)/uv pip install --quiet --python $(BIN)/python $(PINS) --editable '.[test,lint,docs]'
	@touch $@ .venv/.installed
