PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo web test lint wheel-check benchmark validation chromium

demo: .venv/.installed
	$(BIN)/commonwatt demo

web: .venv/.installed-web
	$(BIN)/commonwatt serve

test: .venv/.installed-dev chromium
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal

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
