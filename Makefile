PYTHON ?= python3
DATA ?= $(DOTE_DATA)
BIN := .venv/bin
INSTALLED := .venv/.installed

.PHONY: install run test test-cluster fuzz lint docs bench-data bench reproduce wheel

install: $(INSTALLED)

$(INSTALLED): pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@

run: install
	$(BIN)/dote run

test: install
	OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist loadfile

test-cluster: install
	$(BIN)/pytest -m cluster

fuzz: install
	PYTHONPATH=tests $(BIN)/python -m fuzzing $(OPTIONS)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: install
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

bench-data: install
	$(BIN)/python -m benchmarks.prepare --downloads "$(DOWNLOADS)" --data "$(DATA)"

bench: install
	$(BIN)/python -m benchmarks.run --data "$(DATA)" $(OPTIONS)

reproduce: install
	$(BIN)/python -m benchmarks.reproduce --data "$(DATA)" $(OPTIONS)

wheel: install
	$(BIN)/python -m build --wheel
