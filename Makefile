PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready
ONE_THREAD := OMP_NUM_THREADS=1 OMP_WAIT_POLICY=passive
# Many tests start processes, and each would compile the source again.
BYTECODE := PYTHONDONTWRITEBYTECODE=
TWO_WORKERS := -n 2 --dist worksteal

.PHONY: install run test test-gpu test-oldest test-slurm

install: $(READY)

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet -r constraints.txt
	$(BIN)/pip install --quiet -c constraints.txt -e '.[dev]'
	touch $@

run: $(READY)
	$(BIN)/python -m stopping.fit --config configs/maxcall5.yaml

test: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(ONE_THREAD) $(BYTECODE) $(BIN)/pytest $(TWO_WORKERS)

# For whoever has a GPU. FLAGS="--accelerator cpu --devices 2 --small" tries it without one.
test-gpu: $(READY)
	$(BIN)/python -m benchmarks.devices $(FLAGS)

# The suite on the lowest versions allowed, in an environment of several GB.
test-oldest:
	$(PYTHON) -m venv .venv-oldest
	.venv-oldest/bin/pip install --quiet -c constraints-oldest.txt -e '.[dev]'
	NUMBA_CACHE_DIR=.venv-oldest/numba $(ONE_THREAD) .venv-oldest/bin/pytest $(TWO_WORKERS)

# Needs root and Debian: it installs SLURM if that is missing, and runs it on loopback.
test-slurm: $(READY)
	tests/slurm/run.sh
