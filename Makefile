PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-all lint docs bench clean

demo: $(VENV)/.base
	rm -rf demo
	$(BIN)/jaxlgm example demo
	$(BIN)/jaxlgm price demo/deals.csv --market demo/market.toml --out demo/prices.csv
	@head -n 6 demo/prices.csv

test: $(VENV)/.test
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal -m "not slow"

test-all: $(VENV)/.test
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.docs
	$(BIN)/python docs/column_tables.py
	$(BIN)/mkdocs build --strict
	@echo "Open site/index.html. To search it too, run: $(BIN)/mkdocs serve"

bench: $(VENV)/.bench
	$(BIN)/python -m experiments.benchmark

clean:
	rm -rf $(VENV) demo site experiments/out

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

$(VENV)/.test $(VENV)/.bench $(VENV)/.docs: $(VENV)/.%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[$*]"
	@touch $@
