PYTHON ?= python3.11
BIN := .venv/bin
READY := .venv/ready
NOTEBOOKS ?= $(wildcard chapters/*.ipynb)

.PHONY: setup book test report lab lint refresh benchmarks clean

book: $(READY)  ## Run every notebook and build _build/html
	PATH="$(CURDIR)/$(BIN):$$PATH" jupyter-book build . -W --keep-going --all -n

setup: $(READY)  ## Only make .venv

test: $(READY)  ## Unit tests, doctests, and every notebook against its stored outputs
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile

# Every NAME=value on the command line is passed on, through the environment so that the shell leaves it as it is.
report: $(READY)  ## Write report.html for the file CLAIMS
	@$(BIN)/python tools/report.py $(foreach name,$(filter-out PYTHON,$(.VARIABLES)),$(if $(filter command,$(origin $(name))),"$(name)=$$$(name)"))

lab: $(READY)  ## Open the notebooks in JupyterLab
	PATH="$(CURDIR)/$(BIN):$$PATH" jupyter lab chapters

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

refresh: $(READY)  ## Rerun NOTEBOOKS and store their text outputs
	PATH="$(CURDIR)/$(BIN):$$PATH" python tools/refresh_notebooks.py $(NOTEBOOKS)

benchmarks: $(READY)
	for script in benchmarks/bench_*.py; do $(BIN)/python $$script || exit 1; done

clean:
	rm -rf _build

$(READY): requirements.txt pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet -r requirements.txt
	$(BIN)/python -m pip install --quiet --no-deps -e .
	touch $@
