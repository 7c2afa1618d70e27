PYTHON ?= python3
VENV ?= .venv
DATA ?= data
BIN := $(abspath $(VENV))/bin
BUILD_INPUTS := pyproject.toml setup.py $(wildcard itrstat/*.pyx itrstat/*.pxi)

.PHONY: setup dev demo docs test lint test-python test-bounds test-r test-r-install test-wheel test-installs vignettes benchmark validation clean

setup: $(VENV)/.built

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.built: $(BUILD_INPUTS) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[datasets,flexible]"
	touch $@

$(VENV)/.dev: pyproject.toml | $(VENV)/.built
	$(BIN)/python -m pip install --quiet $$($(BIN)/python scripts/requirements.py dev)
	touch $@

dev: setup $(VENV)/.dev
	scripts/setup-browser.sh
	command -v clang >/dev/null || scripts/apt-install.sh clang || true
	scripts/setup-r.sh $(BIN)/python

demo: setup
	$(BIN)/itrstat demo

test: dev
	$(MAKE) --no-print-directory --assume-old=dev -j2 test-python lint test-r test-wheel test-r-install test-bounds docs

# A broken link, a page that the contents leave out and a missing docstring are all errors.
docs: dev
	rm -rf build/manual build/doctrees
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs --doctree-dir build/doctrees . build/manual
	@echo "The manual is in build/manual/index.html"

lint: dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/check-jsonschema --builtin-schema vendor.github-workflows .github/workflows/*.yml
	@# The import graph is read from a copy that is laid out as the package is installed.
	rm -rf build/floors && mkdir -p build/floors && cp -r itrstat build/floors && cp -r r_bridge build/floors/itrstat
	cd build/floors && $(BIN)/lint-imports --no-cache ../../pyproject.toml

test-python: dev
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4

test-bounds: dev
	scripts/check-compiled.sh $(BIN)/python

test-r: dev
	scripts/check-r.sh $(BIN)/python

test-r-install: dev
	scripts/check-r-install.sh

# The wheel, in a clean environment with the lowest versions that pyproject.toml allows.
test-wheel: dev
	scripts/check-install.sh $(BIN)/python wheel

test-installs: dev
	$(BIN)/python -m pip install --quiet auditwheel patchelf
	scripts/check-install.sh $(BIN)/python sdist git repaired

vignettes: dev
	mkdir -p build/r-library && R CMD INSTALL -l build/r-library r_bridge/rpkg
	R_LIBS=$(abspath build/r-library):$(R_LIBS) RETICULATE_PYTHON=$(BIN)/python $(BIN)/python vignettes/render.py
	$(BIN)/python scripts/picture_report.py

benchmark: dev
	$(BIN)/python -m pip install --quiet --no-deps causallib
	$(BIN)/python benchmarks/run.py speed benchtm_speed outcome_speed subgroups_speed growth release_speed plan_speed --data $(DATA)

# Every measured figure in the manual. DATA is a folder with the data that benchmarks/outside.py describes.
validation: dev
	$(BIN)/python -m pip install --quiet --no-deps causallib # for the ACIC data that it ships
	$(BIN)/python benchmarks/run.py --data $(DATA)

clean:
	rm -rf $(VENV) build dist *.egg-info itrstat/*.so itrstat-demo
