PYTHON ?= python3
BIN := .venv/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
PYTEST := $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal
PAPER := configs/gbm.yaml configs/allen-cahn.yaml configs/hat.yaml
RIVALS := $(wildcard configs/rivals/*.yaml)

.PHONY: install paper rivals theory gallery test verify lint wheel-check bench

install: .venv/.abcli

# By way of build/, since a clone has the results without the run.json that lets a run replace them.
paper: install
	$(BIN)/abcli run $(PAPER) --out build/paper
	for name in $(basename $(notdir $(PAPER))); do cp build/paper/$$name/*.* results/paper/$$name/; done
	@echo "Copied them to results/paper"

rivals: install
	$(BIN)/abcli run $(RIVALS) --out build/rivals
	for name in $(basename $(notdir $(RIVALS))); do mkdir -p results/rivals/$$name; cp build/rivals/$$name/*.* results/rivals/$$name/; done
	@echo "Copied them to results/rivals"

theory: install
	$(BIN)/abcli run configs/theory/*.yaml --out results/theory

gallery: install
	$(BIN)/python docs/gallery/draw.py

test: .venv/.dev
	$(PYTEST) -m "not slow"

verify: .venv/.dev
	$(PYTEST) -m slow
	$(BIN)/python -m verification

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

wheel-check:
	$(PYTHON) .ci/check_wheel.py

bench: .venv/.bench
	$(BIN)/python -m benchmarks

.venv/pyvenv.cfg:
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "abcli needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.abcli: pyproject.toml | .venv/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	$(BIN)/python -m compileall -q abcli
	touch $@

# One stamp per extra of pyproject.toml.
.venv/.dev .venv/.bench: .venv/.%: pyproject.toml | .venv/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[$*]"
	$(BIN)/python -m compileall -q abcli
	touch $@ .venv/.abcli
