PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
export PATH := $(abspath $(BIN)):$(PATH)

.PHONY: paper test validate book lab bench sync outputs clean

paper: $(VENV)/.core  ## draw the paper's four figures into build/paper
	$(BIN)/radiolens paper --out build/paper --overwrite

test: $(VENV)/.dev  ## lint, types, notebooks against twins and exports, the notebooks, tests/
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/python -m tools.sync --check
	$(BIN)/mypy
	$(BIN)/python -m compileall -q radiolens  # the tests start many processes
	$(BIN)/pytest -n 2 --dist worksteal

validate: $(VENV)/.dev  ## the long ensembles and guides, and the clean installs
	$(BIN)/pytest -m validate -n 2 --dist worksteal -rP

book: $(VENV)/.dev  ## the static site, in build/book
	$(BIN)/python -m tools.book

lab: $(VENV)/.dev  ## the book's notebooks in JupyterLab
	$(BIN)/pip install --quiet jupyterlab
	$(BIN)/jupyter lab --notebook-dir=. nbs/paper/01_introduction.ipynb

bench: $(VENV)/.dev  ## speed and memory, beside the peers that are installed; ONLY="match maps" chooses some
	$(BIN)/python -m benchmarks.run $(ONLY)

sync: $(VENV)/.dev  ## twins -> notebooks -> radiolens/
	$(BIN)/python -m tools.sync

outputs: sync  ## execute the book's notebooks, and store the outputs that changed
	$(BIN)/python -m tools.execute

clean:
	rm -rf build $(VENV)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit("radiolens needs Python 3.11 or later: set PYTHON=" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: settings.ini setup.py | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.dev: settings.ini setup.py | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ $(VENV)/.core
