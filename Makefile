PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable

.PHONY: install run test test-system lint docs docs-update bench bench-scale

run: .venv/.ready
	$(BIN)/dfadi reproduce

install: .venv/.ready

test: .venv/.ready
	$(BIN)/pytest --numprocesses 2 --dist loadgroup -m "not system"

test-system: .venv/.ready
	$(BIN)/pytest --numprocesses 2 --dist loadgroup -m system -rs

lint: .venv/.ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/snakemake --lint

docs: .venv/.ready
	$(BIN)/python -m docs.tools
	$(BIN)/sphinx-build --quiet --fail-on-warning --nitpicky --fresh-env --doctree-dir build/doctrees docs build/site
	@echo "open build/site/index.html"

docs-update: .venv/.ready
	$(BIN)/python -m docs.tools.pictures
	$(BIN)/python -m docs.tools --update

bench: .venv/.bench
	$(BIN)/python -m benchmarks.speed

bench-scale: .venv/.ready
	$(BIN)/python -m benchmarks.scale

.venv/.ready: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv
	$(INSTALL) '.[dev]'
	touch $@

.venv/.bench: .venv/.ready
	$(INSTALL) '.[bench]'
	touch $@
