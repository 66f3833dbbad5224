# `make run PRESET=smoke` picks a preset, and `ARGS=...` passes options or targets to Snakemake.
PYTHON ?= python3
PRESET ?= default
BIN := .venv/bin
READY := .venv/installed

.PHONY: run test lint bench bench-scaling bench-networks cost reference

run: $(READY)
	$(BIN)/direct3g run --preset $(PRESET) $(ARGS)

test: $(READY)
	$(BIN)/pytest -n 2 --dist loadgroup -m "not wheel" $(ARGS)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/snakefmt --check Snakefile workflow/rules
	$(BIN)/snakemake --lint

bench: $(READY)
	$(BIN)/python -m tests.benchmarks.kernels $(ARGS)

bench-scaling: $(READY)
	$(BIN)/python -m tests.benchmarks.scaling

bench-networks: $(READY)
	$(BIN)/python -m tests.benchmarks.networks

# Reads the tables that bench and bench-scaling wrote.
cost: $(READY)
	$(BIN)/python -m tests.benchmarks.cost

reference: $(READY)
	$(BIN)/python -m tests.benchmarks.reference

$(READY): pyproject.toml envs/constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint envs/constraints.txt --editable ".[dev]"
	touch $@
