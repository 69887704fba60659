PYTHON ?= python3
BIN := .venv/bin
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --quiet --numprocesses auto --dist worksteal

.PHONY: long year setup demo dashboard test quick lint generated bench mutation search

setup: .venv/installed

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[dev]'
	touch $@

demo: setup
	$(BIN)/cellward simulate --scenario demo --out out/demo

dashboard: setup
	$(BIN)/cellward dashboard --pack car_96

quick: lint
	$(PYTEST) -m "not slow and not long"

test: lint
	$(PYTEST)

long: setup
	$(PYTEST) -m "long and not year"

year: setup
	$(BIN)/pytest -s -m year

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The DBC, the reference pages and package.json follow from tables; a test fails while one is stale.
generated: setup
	$(BIN)/python -m cellward_tools.generated

bench: setup
	$(BIN)/cellward bench

# Outside CI, which runs a slice. ARGS takes --runs, --seed, --run and --jobs.
search: setup
	$(BIN)/python -m cellward_tools.fmea.search $(ARGS)

# Outside CI. It fails when the unit tests notice under 95 % of the changes to any part of the safety logic.
mutation: setup
	$(BIN)/python -m host_tests.mutation
