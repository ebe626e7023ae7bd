PYTHON ?= python3
BIN := .venv/bin
PYTEST_ARGS ?= -n 2 --dist loadfile

.PHONY: demo test test-all kernels test-oldest lint notebooks bench peers

demo: .venv/.installed
	$(BIN)/romassim demo --out demo

test: .venv/.installed-dev
	$(BIN)/pytest -q -m "not slow" $(PYTEST_ARGS)

test-all: .venv/.installed-dev
	$(BIN)/pytest -q $(PYTEST_ARGS)

kernels: .venv/.installed-dev
	$(BIN)/python tests/compile_kernels.py

test-oldest: .venv-oldest/.installed
	.venv-oldest/bin/pytest -q $(PYTEST_ARGS)

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

notebooks: .venv/.installed-dev
	$(BIN)/python notebooks/execute.py

bench: .venv/.installed peers
	$(BIN)/python benchmarks/peers/run.py
	$(BIN)/python benchmarks/parallel.py
	$(BIN)/python benchmarks/cycle_speed.py

peers: .venv-peers/.installed

.venv-peers/.installed: benchmarks/peers/requirements.txt
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/pip install --quiet -r $<
	touch $@

# Every "name>=version" of pyproject.toml becomes name==version.
.venv-oldest/.installed: pyproject.toml
	$(PYTHON) -m venv .venv-oldest
	grep -oE '"[a-z][^"]*>=[0-9.]+"' $< | sed -E 's/"|\[.*\]//g; s/>=/==/' > .venv-oldest/constraints.txt
	.venv-oldest/bin/pip install --quiet --constraint .venv-oldest/constraints.txt -e ".[dev]"
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet -e .
	touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet -e ".[dev]"
	touch $@ .venv/.installed
