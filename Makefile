PYTHON ?= python3
BIN := .venv/bin
INSTALL = $(BIN)/pip install --quiet --disable-pip-version-check --constraint requirements.lock

.PHONY: demo test lint docs bench lock

demo: .venv/.product
	$(BIN)/backtester demo

test: .venv/.dev
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.dev
	$(BIN)/sphinx-build --quiet --fail-on-warning --write-all --fresh-env docs site
	@echo "Open site/index.html"

# skfolio overwrites cvxpy's files, so it gets an environment of its own.
bench: .venv/.product
	$(INSTALL) --editable '.[bench,mip]'
	$(PYTHON) -m venv .venv-skfolio
	.venv-skfolio/bin/pip install --quiet skfolio==1.12.2
	SKFOLIO_PYTHON=.venv-skfolio/bin/python $(BIN)/python -m benchmarks

lock: $(BIN)/pip
	$(BIN)/pip install --quiet uv
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --all-extras --no-header --no-annotate \
		--upgrade pyproject.toml --output-file requirements.lock

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.product: pyproject.toml requirements.lock | $(BIN)/pip
	@echo "Installing into .venv, which takes a minute or two."
	$(INSTALL) --editable .
	@touch $@

.venv/.dev: .venv/.product
	$(INSTALL) --editable '.[dev]'
	@# empyrical brings it along. Users lack it, and it changes the types that pandas returns.
	$(BIN)/pip uninstall --quiet --yes bottleneck
	@touch $@
