# Needs only Python 3.11 to 3.13 and make. Choose another Python with: make PYTHON=python3.13 VENV=.venv313
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
export MLFLOW_DISABLE_TELEMETRY := true
export PIP_DISABLE_PIP_VERSION_CHECK := 1

.PHONY: validation simulation viz mlflow test lint install install-dev lock generated

validation: install
	$(BIN)/kedro run --pipelines validation

simulation: install-dev
	$(BIN)/kedro run --pipelines simulation

viz: install
	$(BIN)/kedro viz run

# The checkout's runs, or with DIR=results/study those of a folder.
DIR ?= .
mlflow: install
	$(BIN)/dotears mlflow "$(DIR)"

test: install-dev
	OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile

lint: install-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# After a change to an option or to a public docstring.
generated: install
	$(BIN)/python -m dotears.study.parameters conf/base
	$(BIN)/python docs/generate.py

install: $(VENV)/.run
install-dev: $(VENV)/.dev

$(VENV)/.run $(VENV)/.dev: $(VENV)/.%: requirements/%.txt pyproject.toml | $(BIN)/pip
	@echo "Installing into $(VENV); this takes a few minutes, once."
	$(BIN)/pip install --quiet $(PIP_FLAGS) --no-deps --requirement $<
	$(BIN)/pip install --quiet --no-deps --editable .
	$(BIN)/python -m dotears.simulation.warm_up
	@touch $@

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "dotears needs Python 3.11 or later. Name one: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

# Needs uv. The files hold versions and no addresses. causaldag asks for two packages that are now part of
# Python and that pip refuses, and through XGBoost for a large GPU library that nothing here loads.
UNWANTED := dataclasses typing nvidia-nccl-cu12 nvidia-nccl-cu13
LOCK := uv pip compile pyproject.toml --quiet --universal --python-version 3.11 --no-header --no-annotate
lock:
	$(LOCK) --all-extras --group dev $(UNWANTED:%=--no-emit-package %) --output-file requirements/dev.txt
	$(LOCK) --extra viz --extra cluster --constraint requirements/dev.txt --output-file requirements/run.txt
