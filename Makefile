# Needs Python 3.11+ and make. uv is installed into .tools/ when it is not on the PATH.
PYTHON ?= python3
UV := $(or $(shell command -v uv 2>/dev/null),.tools/bin/uv)
BIN := .venv/bin

.PHONY: install demo test test-system test-cluster lint calibration benchmark stress fuzz

install: $(UV)
	$(UV) sync --frozen --all-extras --compile-bytecode --quiet

.tools/bin/uv:
	$(PYTHON) -m pip install --quiet --target .tools uv 2>/dev/null \
		|| ($(PYTHON) -m venv .tools && .tools/bin/pip install --quiet uv)

demo: install
	$(BIN)/warranty demo demo

test: install
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto --dist loadfile

test-system: install
	UV=$(abspath $(UV)) $(BIN)/pytest -m system -n auto --dist loadfile --no-loadscope-reorder

test-cluster: install
	$(BIN)/pytest -m cluster -n 2

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

calibration: install
	$(BIN)/python -m benchmarks.calibration

benchmark: install
	$(BIN)/python -m benchmarks.speed

stress: install
	$(BIN)/python -m benchmarks.stress

SEED ?= 0
FILES ?= 20000
fuzz: install
	$(BIN)/python -m tests.fuzzing $(SEED) $(FILES)
