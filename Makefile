PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
OLDEST_VENV ?= .venv-oldest
NEWEST_VENV ?= .venv-newest
# Of those on the PATH and those that pyenv holds.
NEWEST_PYTHON ?= $(shell \
	for python in $$(IFS=:; for dir in $$PATH; do echo "$$dir"/python3.[0-9][0-9]; done) \
		"$$(pyenv root 2>/dev/null)"/versions/3.*/bin/python; do \
		"$$python" -c 'import sys, ensurepip; print(sys.hexversion, sys.executable)' 2>/dev/null; \
	done | sort -n | tail -1 | cut -d' ' -f2-)
PYTEST = -m pytest -q -n auto --maxprocesses 4 --dist worksteal
# uv is several times faster, but reads none of pip's settings, such as those of a private index.
install = $(BIN)/uv pip install -q --python $(VENV) $(1) || \
	{ $(BIN)/pip install -q "pip>=25.1" && $(BIN)/pip install -q --no-compile $(1); }
PAPER = covariance_convergence edge_effects timing method_comparison

# Modules are compiled when first imported, and every later process should find them so.
unexport PYTHONDONTWRITEBYTECODE

# Idle threads of OpenBLAS spin for 2**28 cycles by default, on cores that other workers need.
test test-oldest test-newest: export OPENBLAS_THREAD_TIMEOUT = 16

.PHONY: demo test test-oldest test-newest lint docs wheel cholmod bench paper
.PRECIOUS: $(VENV)/%.installed

demo: $(VENV)/demo.installed
	XGMRF_OFFLINE=1 MPLBACKEND=agg $(BIN)/python gallery/demo.py

test: $(VENV)/test.installed
	$(BIN)/python $(PYTEST) $(ARGS)

test-oldest: $(OLDEST_VENV)/oldest
	$(OLDEST_VENV)/bin/python $(PYTEST) $(ARGS)

# Upgrades on every run, since what is newest changes while pyproject.toml does not.
test-newest:
	$(NEWEST_VENV)/bin/python -V 2>/dev/null | grep -qxF "$$($(NEWEST_PYTHON) -V)" || \
		$(NEWEST_PYTHON) -m venv --clear $(NEWEST_VENV)
	$(NEWEST_VENV)/bin/python -m pip install -q --upgrade uv
	$(NEWEST_VENV)/bin/uv pip install -q --python $(NEWEST_VENV) --upgrade -e '.[dask]' --group test
	$(NEWEST_VENV)/bin/python $(PYTEST) $(ARGS)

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
	-$(BIN)/pip install -q uv
	$(call install,-e .)
	touch $@

$(VENV)/%.installed: $(VENV)/package
	$(call install,--group $*)
	touch $@

# The floors become constraints, so that the test tools are the newest that go with them. zarr
# does not declare that its version 3 needs a later xarray.
$(OLDEST_VENV)/oldest: pyproject.toml
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install -q uv
	$(@D)/bin/uv pip compile -q --python $(@D) --resolution lowest-direct --no-deps --upgrade \
		--extra dask pyproject.toml -o $@.txt
	echo 'zarr<3' >> $@.txt
	$(@D)/bin/uv pip install -q --python $(@D) --constraints $@.txt -e '.[dask]' --group test
	touch $@
