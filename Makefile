# Needs only Python 3.11 or later. Without make, use the pip or uv commands in the README.
PYTHON ?= python3

# uv is far quicker. pip is the one that every Python has.
UV ?= $(shell command -v uv)
ifneq ($(UV),)
INSTALL := "$(UV)" pip install --python .venv/bin/python
else
INSTALL := .venv/bin/python -m pip install --disable-pip-version-check
endif
INSTALL += --quiet --constraint constraints.txt --editable
PYTEST := .venv/bin/python -m pytest --numprocesses auto --maxprocesses 4 --dist loadgroup
# The rules, the readers and the mathematics, with no server, browser or installation.
QUICK := tests/rules tests/counting tests/files tests/risk tests/assessment tests/test_json_schemas.py
QUICK += --ignore tests/files/test_demo_saved_again.py --ignore tests/files/test_init.py
QUICK += --ignore tests/counting/test_demo.py --ignore tests/counting/test_properties.py

.PHONY: demo test test-all quick lint

demo: .venv/product
	.venv/bin/ndescope demo --out out

test: .venv/tests
	$(PYTEST) -m "not slow"

test-all: .venv/tests
	$(PYTEST)

quick: .venv/tests
	$(PYTEST) -m "not slow" $(QUICK)

# mypy and import-linter name a package after its folder, and a checkout may have any name.
lint: .venv/tests
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	mkdir -p .venv/linked && ln -sfn ../.. .venv/linked/ndescope
	cd .venv/linked && ../bin/mypy --config-file ndescope/pyproject.toml --package ndescope
	cd .venv/linked && ../bin/lint-imports --no-logo ndescope/pyproject.toml

.venv/bin/python:
	$(PYTHON) -m venv .venv

.venv/product: pyproject.toml constraints.txt | .venv/bin/python
	$(INSTALL) .
	touch $@

.venv/tests: pyproject.toml constraints.txt | .venv/bin/python
	$(INSTALL) '.[test]'
	touch $@ .venv/product
