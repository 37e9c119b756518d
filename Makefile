PYTHON ?= python3
BIN := .venv/bin
ON_ALL_CORES := --numprocesses auto --maxprocesses 4 --dist worksteal

.PHONY: demo web test quick explore floors lint wheel-check benchmark validation chromium

demo: .venv/.installed
	$(BIN)/commonwatt demo

web: .venv/.installed-web
	$(BIN)/commonwatt serve

test: .venv/.installed-dev chromium
	$(BIN)/pytest $(ON_ALL_CORES)

quick: .venv/.installed-dev
	$(BIN)/pytest $(ON_ALL_CORES) -m 'not (slow or browser or cluster)'

# The property tests, with random seeds and five times the examples.
explore: .venv/.installed-dev
	$(BIN)/pytest $(ON_ALL_CORES) -m hypothesis --hypothesis-profile explore

# All tests on the lowest versions that pyproject.toml allows. Some have no wheels after Python 3.12.
floors: chromium
	$(PYTHON) -m venv --clear .venv-floors
	.venv-floors/bin/python -m pip install --quiet uv
	.venv-floors/bin/uv pip install --quiet --python .venv-floors --resolution lowest-direct --editable '.[dev]'
	.venv-floors/bin/pytest $(ON_ALL_CORES)

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

wheel-check:
	$(PYTHON) scripts/check_wheel.py $(if $(CI),--wheel-only)

# The peers are GPL and AGPL, so they live in an environment of their own.
benchmark: .venv-benchmark/.installed chromium
	.venv-benchmark/bin/python benchmarks/run.py

validation: .venv/.installed-dev
	$(BIN)/python validation/baroche.py
	$(BIN)/python validation/dynge.py
	$(BIN)/python validation/erdayandi.py
	$(BIN)/python validation/regener.py

chromium:
	@sh scripts/install_chromium.sh

.venv/pyvenv.cfg .venv-benchmark/pyvenv.cfg:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("commonwatt needs Python 3.11 or later. Name one: make PYTHON=python3.12 ...")'
	$(PYTHON) -m venv $(@D)

.venv/.installed: pyproject.toml .venv/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

.venv/.installed-web: pyproject.toml .venv/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --editable '.[web]'
	@touch $@ .venv/.installed

.venv/.installed-dev: pyproject.toml .venv/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	@touch $@ .venv/.installed .venv/.installed-web

.venv-benchmark/.installed: pyproject.toml benchmarks/requirements.txt .venv-benchmark/pyvenv.cfg
	.venv-benchmark/bin/python -m pip install --quiet --editable '.[web]' -r benchmarks/requirements.txt
	@touch $@
