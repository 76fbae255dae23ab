PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: run test test-lowest lint docs bench

run: $(VENV)/.installed
	$(BIN)/fastsemucb sim --N 200 --T 100000

# The tests start many processes, each of which would otherwise parse the source if Python writes no
# bytecode, as in many containers.
test: $(VENV)/.installed-dev
	$(BIN)/python -m compileall -q fastsemucb cli kernels
	$(BIN)/fastsemucb compile
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

# The same tests, with each dependency at the lowest version that pyproject.toml allows.
test-lowest:
	$(PYTHON) -m venv $(VENV)-lowest
	$(VENV)-lowest/bin/pip install --quiet --editable '.[dev]' $$($(PYTHON) tests/lowest.py)
	touch $(VENV)-lowest/.installed-dev
	$(MAKE) test VENV=$(VENV)-lowest

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.installed-docs
	$(BIN)/mkdocs build --strict

bench: $(VENV)/.installed-bench
	PYTHONPATH=tests $(BIN)/python bench/run.py $(ONLY)

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@
