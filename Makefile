PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready

.PHONY: install run test test-slurm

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
	$(BIN)/pytest

# Needs root and Debian: it installs SLURM if that is missing, and runs it on loopback.
test-slurm: $(READY)
	tests/slurm/run.sh
