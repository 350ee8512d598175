EXP ?= demo
MODEL ?=
ARGS ?=
PYTHON ?= python3
VENV ?= .venv

BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --constraint constraints.txt
PYTEST := OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses=auto --maxprocesses=8 --dist=worksteal
PAPER := $(foreach name,hri bnci ern lrp mmn n170 n2pc n400 p300,$(name)_3ch $(name)_full)

.DEFAULT_GOAL := help
.PHONY: help install train paper test test-slow test-all lint format seal bench

help: ## Show these lines
	@awk -F ':.*## ' '/^[a-z-]+:.*## / {printf "make %-10s %s\n", $$1, $$2}' $(MAKEFILE_LIST)

install: $(VENV)/.installed ## Create .venv with every extra and the development tools

train: $(VENV)/.installed ## Run an experiment: [EXP=demo] [MODEL=eegnet] [ARGS="--trainer.max_epochs=20"]
	@set -f; $(BIN)/erp-lightning train $(EXP) $(if $(MODEL),--model $(MODEL)) $(ARGS)

paper: $(VENV)/.installed ## Run or resume the 18 experiments of the ERP-XTTN paper: [MODEL=...] [ARGS="..."]
	@set -f; $(BIN)/erp-lightning train $(PAPER) $(if $(MODEL),--model $(MODEL)) $(ARGS)

test: $(VENV)/.installed ## Run the quick tests, on a CPU and without a network
	$(PYTEST) -m "not slow" $(ARGS)

test-slow: $(VENV)/.installed ## Run the tests of whole processes, the browser and real recordings
	$(PYTEST) -m slow $(ARGS)

test-all: test test-slow ## Run both

lint: $(VENV)/.installed ## Check style, types and the direction of imports
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: $(VENV)/.installed ## Mend what ruff can mend
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

seal: $(VENV)/.installed ## Record the built-in code as the shipped one, which leaves stored runs valid
	$(BIN)/python -c "from erp_lightning.fingerprints.shipped import seal; seal()"

bench: $(VENV)/.installed .venv-peers/.installed ## Time the product beside plain scripts and peers: [ARGS="speed --full"]
	$(BIN)/python benchmarks/run.py --peers .venv-peers/bin/python $(ARGS)

.venv-peers/.installed: benchmarks/peers.txt
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/python -m pip install --quiet --constraint constraints.txt torch
	.venv-peers/bin/python -m pip install --quiet --constraint constraints.txt --requirement $<
	@touch $@

$(VENV)/.installed: pyproject.toml constraints.txt
	@echo "Installing into $(VENV). The first time takes a few minutes."
	@test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	@$(PIP) torch
	@$(PIP) --editable ".[all,dev]"
	@touch $@
