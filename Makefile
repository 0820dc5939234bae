# Every target first creates .venv and installs the pinned versions into it, if that is still to do.
PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed
# The demo and the tests run on this many processes. Narrow the tests with, for example, `make test TESTS=tests/grid`.
JOBS ?= 2
TESTS ?=

.PHONY: install demo test quick lint docs site serve pins

install: $(INSTALLED)

$(INSTALLED): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 15) and "irsexp needs Python 3.11 to 3.14: make PYTHON=python3.12")'
	$(BIN)/python -m pip --version >/dev/null 2>&1 || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable ".[dev]"
	touch $@

demo: $(INSTALLED)
	$(BIN)/irsexp launch demo --workers $(JOBS)

# The joint solver is compiled first, or each test process would compile it for itself.
test: $(INSTALLED)
	$(BIN)/python -c "from irs_core.solving import warm_up; warm_up('joint')"
	$(BIN)/python -m pytest --numprocesses $(JOBS) --dist loadfile $(TESTS)

# The fast tests: the model, the solvers, grids, the store and the manual's links.
QUICK := tests/model tests/channels tests/grid tests/solvers/test_every_solver.py tests/engine/test_scheduler.py \
	tests/engine/test_store.py tests/analysis/test_statistics.py tests/docs/test_manual.py
quick:
	$(MAKE) test TESTS="$(QUICK)"

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# Rewrites the generated parts of docs/reference.
docs: $(INSTALLED)
	cd tests && ../$(BIN)/python -m support.generated_docs

# Builds the manual into site/. A broken link stops the build.
site: $(INSTALLED)
	$(BIN)/mkdocs build

# The site's search works only through a server. This one can be reached from this machine alone.
serve: site
	$(BIN)/python -m http.server --bind 127.0.0.1 --directory site 8000

# Pins what .venv holds now.
pins: $(INSTALLED)
	$(BIN)/python -m pip list --disable-pip-version-check --format freeze --exclude irsexp --exclude pip --exclude setuptools >constraints.txt
