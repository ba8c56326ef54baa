# Needs only Python 3.11 or later. Without make, use the pip or uv commands in the README.
PYTHON ?= python3
BIN := .venv/bin
SOURCES := pyproject.toml constraints.txt $(shell find cli fixtures flows ingest reports risk schemas sql \
	-type f -not -path '*/__pycache__/*')

# uv is far quicker. pip is the one that every Python has.
ifneq ($(shell command -v uv),)
INSTALL := uv pip install --python $(BIN)/python
else
INSTALL := $(BIN)/python -m pip install --config-settings editable_mode=strict
endif
INSTALL += --quiet --constraint constraints.txt --editable

.PHONY: demo test lint

demo: .venv/product
	$(BIN)/ndescope demo --out out

test: .venv/tests
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist loadscope

lint: .venv/tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/product: $(SOURCES) | $(BIN)/python
	$(INSTALL) .
	touch $@

.venv/tests: $(SOURCES) | $(BIN)/python
	$(INSTALL) '.[test]'
	touch $@ .venv/product
