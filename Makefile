# The first that is new enough. Another can be named, as in: make book PYTHON=python3.13
CANDIDATES := python3 python python3.14 python3.13 python3.12 python3.11
NEW_ENOUGH := -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null
PYTHON ?= $(shell for name in $(CANDIDATES); do $$name $(NEW_ENOUGH) && echo $$name && break; done)
TEX_PACKAGES := texlive-xetex texlive-latex-extra texlive-fonts-recommended latexmk tex-gyre fonts-texgyre fonts-dejavu-core lmodern
BIN := .venv/bin
READY := .venv/ready
NOTEBOOKS ?= $(wildcard chapters/*.ipynb)

.PHONY: setup book pdf tex-packages test report lab lint refresh benchmarks clean

book: $(READY)  ## Run every notebook and build _build/html
	PATH="$(CURDIR)/$(BIN):$$PATH" jupyter-book build . -W --keep-going --all -n

pdf: $(READY)  ## The whole book as _build/ruin-theory-computed.pdf
	@command -v latexmk >/dev/null && command -v xelatex >/dev/null || \
	  { echo "make pdf needs XeLaTeX and latexmk. On Debian or Ubuntu: apt-get install $(TEX_PACKAGES)" >&2; exit 1; }
	PATH="$(CURDIR)/$(BIN):$$PATH" jupyter-book build . -W --keep-going --all -n --builder latex
	cd _build/latex && latexmk -norc -g -xelatex -quiet -halt-on-error -Werror ruin-theory-computed.tex
	cp _build/latex/ruin-theory-computed.pdf _build

tex-packages:
	@echo $(TEX_PACKAGES)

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
	@$(or $(PYTHON),false) $(NEW_ENOUGH) || \
	  { echo "Python 3.11 or later is needed. Tried: $(or $(PYTHON),$(CANDIDATES)). Install one, or name it: make PYTHON=/path/to/python" >&2; exit 1; }
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet -r requirements.txt
	$(BIN)/python -m pip install --quiet --no-deps -e .
	touch $@
