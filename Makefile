EXP ?= demo
MODEL ?=
ARGS ?=
PYTHON ?= python3
VENV ?= .venv
LOWEST ?= .venv-lowest
UNPINNED ?=

BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --constraint constraints.txt
PYTEST := OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses=auto --maxprocesses=8 --dist=worksteal
PAPER := $(foreach name,hri bnci ern lrp mmn n170 n2pc n400 p300,$(name)_3ch $(name)_full)

RECENT := -c "import sys; sys.exit(sys.version_info < (3, 11))"
# `test-lowest` leaves out the extras clean and moabb and their tests, whose own needs would hide a bound that is too low.
NEWER := moabb or cleaning
LOWEST_EXTRAS := lsl,onnx,readers,slurm,tune,xdf

# Make the environment $(1). One that is there is kept if its Python is recent, and has pip or can get it.
define environment
	@if ! { $(1)/bin/python $(RECENT) && { $(1)/bin/python -m pip --version || $(1)/bin/python -m ensurepip; }; } >/dev/null 2>&1; then \
		$(PYTHON) $(RECENT) || { echo "$(PYTHON) is not Python 3.11 or later. Name one that is, as in: make PYTHON=python3.12" >&2; exit 1; }; \
		if test -f $(1)/pyvenv.cfg; then echo "$(1) cannot be used, so it is made anew."; clear=--clear; else clear=; fi; \
		$(PYTHON) -m venv $$clear $(1); \
	fi
endef

.DEFAULT_GOAL := help
.PHONY: help install train paper test test-slow test-all test-lowest lint format docs seal bench

help: ## Show these lines
	@awk -F ':.*## ' '/^[a-z-]+:.*## / {printf "make %-12s %s\n", $$1, $$2}' $(MAKEFILE_LIST)

install: $(VENV)/.installed ## Create .venv with every extra but braindecode, and the development tools

train: $(VENV)/.installed ## Run an experiment: [EXP=demo] [MODEL=eegnet] [ARGS="--trainer.max_epochs=20"]
	@set -f; $(BIN)/erp-lightning train $(EXP) $(if $(MODEL),--model $(MODEL)) $(ARGS)

paper: $(VENV)/.installed ## Run or resume the 18 experiments of the ERP-XTTN paper: [MODEL=...] [ARGS="..."]
	@set -f; $(BIN)/erp-lightning train $(PAPER) $(if $(MODEL),--model $(MODEL)) $(ARGS)

test: $(VENV)/.installed ## Run the quick tests, on a CPU and without a network
	$(PYTEST) -m "not slow" $(ARGS)

test-slow: $(VENV)/.braindecode ## Run the tests of whole processes, the browser and real recordings
	$(PYTEST) -m slow $(ARGS)

test-all: test test-slow ## Run both

test-lowest: ## Run the quick tests at the lower bounds of pyproject.toml, in .venv-lowest: [UNPINNED="torch"]
	$(call environment,$(LOWEST))
	$(LOWEST)/bin/python .github/lowest.py $(LOWEST_EXTRAS) $(UNPINNED) > $(LOWEST)/lowest.txt
	$(LOWEST)/bin/python -m pip install --quiet --constraint $(LOWEST)/lowest.txt --editable ".[$(LOWEST_EXTRAS),dev]"
	OMP_NUM_THREADS=1 $(LOWEST)/bin/pytest -m "not slow" -k "not ($(NEWER))" $(ARGS)

lint: $(VENV)/.installed ## Check style, types and the direction of imports
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: $(VENV)/.installed ## Mend what ruff can mend
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

docs: $(VENV)/.installed ## Build the manual into site/, and fail on any broken link: [SERVE=1]
	$(BIN)/mkdocs $(if $(SERVE),serve,build) --strict

seal: $(VENV)/.installed ## Record the built-in code as the shipped one, which leaves stored runs valid
	$(BIN)/python -c "from erp_lightning.fingerprints.shipped import seal; seal()"

bench: $(VENV)/.installed .venv-peers/.installed ## Time the product beside plain scripts and peers: [ARGS="speed --full"]
	$(BIN)/python benchmarks/run.py --peers .venv-peers/bin/python $(ARGS)

.venv-peers/.installed: benchmarks/peers.txt
	$(call environment,.venv-peers)
	.venv-peers/bin/python -m pip install --quiet --constraint constraints.txt torch
	.venv-peers/bin/python -m pip install --quiet --constraint constraints.txt --requirement $<
	@touch $@

# Only the slow tests need this extra. They stand in for torchaudio.
$(VENV)/.braindecode: $(VENV)/.installed
	@$(PIP) --editable ".[braindecode]"
	@touch $@

# An environment whose Python was removed counts as not installed.
$(BIN)/python:

$(VENV)/.installed: pyproject.toml constraints.txt $(BIN)/python
	@echo "Installing into $(VENV). The first time takes a few minutes."
	$(call environment,$(VENV))
	@$(PIP) torch
	@$(PIP) --editable ".[all,dev]"
	@touch $@
