PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
PAPER = covariance_convergence edge_effects timing method_comparison

.PHONY: demo test lint docs wheel cholmod bench paper
.PRECIOUS: $(VENV)/%.installed

demo: $(VENV)/demo.installed
	XGMRF_OFFLINE=1 MPLBACKEND=agg $(BIN)/python gallery/demo.py

test: $(VENV)/test.installed
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 $(ARGS)

lint: $(VENV)/lint.installed
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

docs: $(VENV)/docs.installed
	$(BIN)/sphinx-build -W --keep-going -q docs build/html

# Runs the demo from a built wheel, in an environment of its own outside the checkout.
wheel: $(VENV)/lint.installed
	work=$$(mktemp -d) && trap 'rm -rf "$$work"' EXIT && \
	$(BIN)/python -m build --quiet --outdir "$$work" && cp gallery/demo.py "$$work" && \
	$(PYTHON) -m venv --without-pip "$$work/env" && \
	$(BIN)/pip --python "$$work/env/bin/python" install -q --no-compile "$$work"/*.whl iris-sample-data && \
	cd "$$work" && XGMRF_OFFLINE=1 MPLBACKEND=agg env/bin/python demo.py && test -s demo.png

# Needs libsuitesparse-dev and libopenblas-dev. Later releases need SuiteSparse 7.4.
cholmod: $(VENV)/package
	$(BIN)/pip install -q scikit-sparse==0.4.16

bench: $(VENV)/peers.installed
	MPLBACKEND=agg $(BIN)/python -m benchmarks $(ARGS)

paper: $(VENV)/package
	for name in $(PAPER); do MPLBACKEND=agg $(BIN)/python -m paper.$$name $(ARGS) || exit 1; done

$(VENV)/package: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install -q "pip>=25.1"
	$(BIN)/pip install -q -e .
	touch $@

$(VENV)/%.installed: $(VENV)/package
	$(BIN)/pip install -q --group $*
	touch $@
