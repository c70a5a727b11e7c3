PYTHON ?= python3
VENV ?= .venv
# gridstatus holds pandas at version 2, so its tests have an environment of their own.
DOWNLOAD_VENV ?= $(VENV)/download
ARGS ?= evaluate --rules realistic

.PHONY: run test test-download lint

run: $(VENV)/.installed
	$(VENV)/bin/twosettle $(ARGS)

test: $(VENV)/.installed-dev test-download
	$(VENV)/bin/pytest --numprocesses=2 --dist=loadfile --ignore=tests/download

test-download: $(DOWNLOAD_VENV)/.installed
	$(DOWNLOAD_VENV)/bin/pytest tests/download

lint: $(VENV)/.installed-dev
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy

$(VENV)/bin/pip:
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "twosettle needs Python 3.11 or later. Name one, as in: make run PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(VENV)/bin/pip
	$(VENV)/bin/pip install --quiet --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(VENV)/bin/pip
	$(VENV)/bin/pip install --quiet --editable '.[dev]'
	touch $@ $(VENV)/.installed

$(DOWNLOAD_VENV)/.installed: pyproject.toml | $(VENV)/bin/pip
	$(PYTHON) -m venv $(DOWNLOAD_VENV)
	$(DOWNLOAD_VENV)/bin/pip install --quiet --editable '.[download]' hypothesis pytest
	touch $@
