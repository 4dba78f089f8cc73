PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALLED := $(VENV)/.installed
MARKS ?= not slow

.PHONY: demo test test-slow lint schemas clean

demo: $(INSTALLED)  ## Watch the whole job run; DATA=file.csv uses your own history, ARGS passes options
	$(BIN)/feedercast demo $(if $(DATA),"$(DATA)") $(ARGS)

test: $(INSTALLED)  ## Run all but the slowest tests; ARGS goes to pytest
	@# With PYTHONDONTWRITEBYTECODE set, each command that a test starts would otherwise compile the source again.
	$(BIN)/python -m compileall -q edge exporter
	$(BIN)/pytest --numprocesses 2 --dist worksteal -m "$(MARKS)" $(ARGS)

test-slow:  ## Run the slowest tests
	$(MAKE) test MARKS=slow

lint: $(INSTALLED)  ## Style, types and the import rules
	$(BIN)/ruff format --check .
	$(BIN)/ruff check .
	$(BIN)/mypy
	$(BIN)/lint-imports

schemas: $(INSTALLED)  ## Regenerate docs/schemas from the payload types
	$(BIN)/python docs/schemas/generate.py

clean:
	rm -rf $(VENV) build dist demo-output

$(INSTALLED): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "feedercast needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --constraint constraints.txt --editable '.[dev]'
	touch $@
