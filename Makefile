PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint notebooks bench peers

demo: .venv/.installed
	$(BIN)/romassim demo --out demo

test: .venv/.installed-dev
	$(BIN)/pytest -q -n 2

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

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet -e .
	touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet -e ".[dev]"
	touch $@ .venv/.installed
