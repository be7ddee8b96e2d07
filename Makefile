PYTHON ?= python3
BIN := .venv/bin
# In their own order, the cluster's tests come when all is compiled, and its workers need not compile it again.
IN_PARALLEL := -n auto --dist loadgroup --no-loadscope-reorder

.PHONY: demo test test-browser verify lint bench reference docs examples

demo: .venv/installed
	$(BIN)/traitleap demo suicide --short

test: .venv/installed-dev
	$(BIN)/pytest $(IN_PARALLEL)

test-browser: .venv/installed-dev .venv/installed-browser-tests
	$(BIN)/pytest tests/browser/test_explorer.py

verify: .venv/installed-dev
	$(BIN)/pytest $(IN_PARALLEL) -m long

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: .venv/installed-bench .venv/installed-explore .venv/installed-browser-tests
	$(BIN)/python -m benchmarks

reference: .venv/installed
	$(BIN)/python -m tests.reference_runs

docs: .venv/installed-docs
	$(BIN)/mkdocs build

examples: .venv/installed-dev
	$(BIN)/python -m tests.manual

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || { \
	    echo "traitleap needs Python 3.11 or later, and '$(PYTHON)' is not. Name another: make PYTHON=python3.12" >&2; exit 1; }
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e .
	touch $@

.venv/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e '.[$*]'
	touch $@ .venv/installed
