# Every target first creates .venv and installs the pinned versions into it, if that is still to do.
PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed
# The demo and the tests run on this many processes. Narrow the tests with, for example, `make test TESTS=tests/grid`.
JOBS ?= 2
TESTS ?=

.PHONY: install demo test lint docs pins

install: $(INSTALLED)

$(INSTALLED): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "irsexp needs Python 3.11 or later: make PYTHON=python3.12")'
	$(BIN)/python -m pip --version >/dev/null 2>&1 || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable ".[dev]"
	touch $@

demo: $(INSTALLED)
	$(BIN)/irsexp launch demo --workers $(JOBS)

# The joint solver is compiled first, or each test process would compile it for itself.
test: $(INSTALLED)
	$(BIN)/python -c "from irs_core.solving import warm_up; warm_up('joint')"
	$(BIN)/python -m pytest --numprocesses $(JOBS) --dist loadfile $(TESTS)

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# Rewrites the generated parts of docs/reference.
docs: $(INSTALLED)
	$(BIN)/python tests/support/generated_docs.py

# Pins what .venv holds now.
pins: $(INSTALLED)
	$(BIN)/python -m pip list --disable-pip-version-check --format freeze --exclude irsexp --exclude pip --exclude setuptools >constraints.txt
