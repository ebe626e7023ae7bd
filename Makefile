PYTHON ?= python3
BIN := .venv/bin
PYTEST_ARGS ?= -n 2 --dist loadfile

.PHONY: demo test test-slow test-all kernels test-oldest lint docs reference gallery notebooks bench peers

demo: .venv/.installed
	$(BIN)/romassim demo --out demo

test: .venv/.installed-dev
	$(BIN)/pytest -q -m "not slow" $(PYTEST_ARGS)

test-slow: .venv/.installed-dev
	$(BIN)/pytest -q -m slow $(PYTEST_ARGS)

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

docs: .venv/.installed-docs
	rm -rf build/site
	$(BIN)/sphinx-build --quiet --fail-on-warning --keep-going --fresh-env -c docs -d build/doctrees . build/site
	@echo "Open build/site/index.html"

reference: .venv/.installed
	$(BIN)/python docs/tools/reference.py

gallery: .venv/.installed
	$(BIN)/python docs/tools/gallery.py

notebooks: .venv/.installed-dev
	$(BIN)/python notebooks/execute.py

bench: .venv/.installed peers
	$(BIN)/python benchmarks/peers/run.py
	$(BIN)/python benchmarks/parallel.py
	$(BIN)/python benchmarks/cycle_speed.py

peers: .venv-peers/.installed .venv/.installed-pardiso

# DAPPER's current release needs Python 3.12. With an older one, requirements.txt takes DAPPER 1.7.1.
PEERS_PYTHON ?= $(firstword $(foreach python,python3.12 python3.13 $(wildcard $(HOME)/.pyenv/versions/3.1[23].*/bin/python),\
	$(shell $(python) -c "" 2>/dev/null && echo $(python))) $(PYTHON))

.venv-peers/.installed: benchmarks/peers/requirements.txt
	$(PEERS_PYTHON) -m venv --clear .venv-peers
	.venv-peers/bin/pip install --quiet -r $<
	@.venv-peers/bin/python -c "import sys; sys.exit(sys.version_info < (3, 12))" || \
		echo "Installed the older DAPPER 1.7.1. For the current one, run: make -B peers PEERS_PYTHON=/path/to/python3.12"
	touch $@

# Every "name>=version" of pyproject.toml becomes name==version.
.venv-oldest/.installed: pyproject.toml
	$(PYTHON) -m venv .venv-oldest
	grep -oE '"[a-z][^"]*>=[0-9.]+[";]' $< | sed -E 's/"|;|\[.*\]//g; s/>=/==/' > .venv-oldest/constraints.txt
	.venv-oldest/bin/pip install --quiet --constraint .venv-oldest/constraints.txt -e ".[dev]"
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet -e .
	touch $@

.venv/.installed-pardiso: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet -e ".[pardiso]"
	touch $@ .venv/.installed

.venv/.installed-docs: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet -e ".[docs]"
	touch $@ .venv/.installed

.venv/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet $(PIP_ARGS) -e ".[dev]"
	touch $@ .venv/.installed .venv/.installed-docs
