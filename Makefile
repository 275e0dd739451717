# Every target sets up .venv for itself. PYTHON picks the interpreter (3.11 or later).
PYTHON ?= python3
# Where long validation runs keep their mocks, and resume from.
VALIDATION ?= pcov-validation
BIN := .venv/bin
# The mpich wheel stands in where the machine has no MPI of its own.
SITE_MPIEXEC := $(filter-out %/.venv/bin/mpiexec,$(shell command -v mpiexec))

.PHONY: demo test lint validate check-install brute-force bench clean

demo: .venv/.run
	$(BIN)/pcov demo

test: .venv/.test
	$(BIN)/pytest -n 2 --dist worksteal

lint: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

validate: .venv/.run
	$(BIN)/pcov validate --size full --output "$(VALIDATION)"

check-install: .venv/.run
	PYTHON=$(PYTHON) bash tests/validation/install.sh

brute-force: .venv/.test
	$(BIN)/python -m tests.validation.brute_force "$(VALIDATION)/mocks"

bench: .venv/.bench
	$(BIN)/python -m tests.benchmarks $(ONLY)

clean:
	rm -rf .venv build dist *.egg-info

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".$(if $(SITE_MPIEXEC),,[mpich])"
	touch $@

.venv/.test: .venv/.run
	bash .ci/fftw-headers
	$(BIN)/python -m pip install --quiet --editable ".[test,cluster,sacc]"
	touch $@

.venv/.bench: .venv/.test
	$(BIN)/python -m pip install --quiet --editable ".[bench]"
	touch $@
