PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PACKAGES := planner drivers emulator controller yang
# Runs a silent step, and says every few seconds what it is.
STEP := $(PYTHON) -I controller/northbound/cli/heartbeat.py
# Pip does not compile an editable install. Without its bytecode, every command starts a second later.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint links clean

demo: $(VENV)/.run
	$(BIN)/tightwave demo

# The search is compiled once beforehand, or each worker would compile it.
test: $(VENV)/.test
	@$(STEP) 'preparing the search' $(BIN)/python -c 'from tightwave.planner.search.method import warm_up; warm_up()'
	$(BIN)/pytest -n 3 --dist worksteal $(ARGS)

lint: $(VENV)/.lint links
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p tightwave
	PYTHONPATH=.links $(BIN)/lint-imports

# mypy and editors cannot follow the folder-to-package mapping in pyproject.toml.
links:
	@mkdir -p .links/tightwave
	@for package in $(PACKAGES); do ln -sfn ../../$$package .links/tightwave/$$package; done

$(BIN)/python:
	@$(STEP) 'making the environment in $(VENV)' $(PYTHON) -m venv $(VENV)

$(VENV)/.run: pyproject.toml | $(BIN)/python
	@$(STEP) 'installing Tightwave and its dependencies' $(BIN)/python -m pip install --quiet --editable .
	@touch $@

$(VENV)/.test $(VENV)/.lint: $(VENV)/.%: pyproject.toml | $(BIN)/python
	@$(STEP) 'installing the $* tools' $(BIN)/python -m pip install --quiet --editable '.[$*]'
	@touch $@ $(VENV)/.run

clean:
	rm -rf $(VENV) .links build *.egg-info
