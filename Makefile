PYTHON ?= python3
VENV ?= .venv
PAPER ?= results/paper

BIN := $(VENV)/bin
READY := $(VENV)/.installed
COHORTS := $(VENV)/.cohorts
FIGURES := figure-1 figure-2 figure-3 figure-4 figure-c1 figure-c2 figure-d1

.PHONY: help install demo test docs tutorials bench paper figures $(FIGURES) table-a2 findings
.PHONY: delayed-effect intervals ensemble test-generic test-lowest missing real-data agreement level coverage forest-bias

help:
	@echo "make demo        run a small study with the seven methods, and write its report"
	@echo "make test        lint, check types and layers, and run the tests"
	@echo "make docs        build the manual as a site, in site/"
	@echo "make tutorials   follow the tutorials, and renew their output and figures"
	@echo "make test-generic the kernels' tests, compiled without this processor's vector instructions"
	@echo "make test-lowest the tests at the lowest versions allowed; it needs uv"
	@echo "make paper       run what $(PAPER) lacks of the paper's study, then draw everything"
	@echo "                 (the committed run lacks nothing; PAPER=results/mine starts afresh)"
	@echo "make figures     redraw every figure and table from that run"
	@echo "make figure-2    or one of: $(FIGURES) table-a2 findings"
	@echo "make delayed-effect  run the published study of a delayed effect, and draw its figure"
	@echo "make bench       time forests and simulated trials beside their peers"
	@echo "make intervals   the coverage and power of the doubly robust contrast"
	@echo "make level       the level of tests under stratified blocks, interim looks and small arms"
	@echo "make coverage    the coverage of each estimand's interval"
	@echo "make forest-bias the forests' bias under delayed entry and sampling weights"
	@echo "make ensemble    the ensemble beside its members, in simulations"
	@echo "make missing     the forests with blanks in the covariates"
	@echo "make real-data   every method on public cohorts, beside R where it is installed"
	@echo "make agreement   Cox and lognormal coefficients beside R's, on rough and real data"
	@echo "make install     set up $(VENV), as every other target does first, and compile the forests"

$(READY): requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit("pvrf-sim needs Python 3.11 or later: set PYTHON=" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-deps --no-compile -r requirements.txt -e .
	-$(BIN)/python -m compileall -qq -j 0 -x '/tests/' pvrf_sim $(VENV)/lib
	@touch $@

$(COHORTS): $(READY)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -c requirements.txt -e '.[real-data]'
	@touch $@

install: $(READY)
	$(BIN)/python -c 'from pvrf_sim.forest.warm_up import compile_forests; compile_forests()'

demo: $(READY)
	$(BIN)/pvrf-sim run configs/scenario4.yaml --reps 3 --out results/demo
	$(BIN)/pvrf-sim plot results/demo --format png
	$(BIN)/pvrf-sim report results/demo

test: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/pytest --quiet --numprocesses 2

docs: $(READY)
	$(BIN)/python -m scripts.manual reference
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs site
	@echo "Open site/index.html"

tutorials: $(READY)
	$(BIN)/python -m scripts.manual tutorials

test-generic: export NUMBA_CPU_NAME = generic
test-generic: install
	$(BIN)/pytest --quiet --numprocesses 2 tests/forest tests/effects/test_explanations.py \
		tests/survival/test_pseudo.py tests/comparisons/test_permutation.py

test-lowest:
	uv venv --quiet --clear --python 3.11 $(VENV)-lowest
	uv pip install --quiet --python $(VENV)-lowest --resolution lowest-direct -e '.[cluster]'
	uv pip install --quiet --python $(VENV)-lowest hypothesis numpydoc openpyxl polars 'pytest<9' pytest-xdist
	$(VENV)-lowest/bin/pytest --quiet --numprocesses 2

bench: $(COHORTS)
	$(BIN)/python -m scripts.benchmark

paper: $(READY)
	$(BIN)/pvrf-sim run $(foreach n,1 2 3 4,configs/scenario$(n).yaml) --out $(PAPER)
	$(BIN)/pvrf-sim analyze configs/gbsg2.yaml --out $(PAPER)/gbsg2
	$(BIN)/python -m scripts.paper $(PAPER)

figures: $(READY)
	$(BIN)/python -m scripts.paper $(PAPER)

$(FIGURES) table-a2 findings: $(READY)
	$(BIN)/python -m scripts.paper $(PAPER) $@

delayed-effect: $(READY)
	$(BIN)/pvrf-sim run configs/delayed_effect.yaml
	$(BIN)/pvrf-sim plot results/delayed_effect --measure power --x delay --rows hr --columns patients \
		--where median=12 --where intake=3

intervals: $(READY)
	$(BIN)/python -m scripts.interval_study

level: $(READY)
	$(BIN)/pvrf-sim run scripts/level.yaml scripts/permutation_level.yaml

coverage: $(READY)
	$(BIN)/pvrf-sim run scripts/coverage.yaml scripts/coverage_confounded.yaml

forest-bias: $(READY)
	$(BIN)/python -m scripts.forest_bias

ensemble: $(READY)
	$(BIN)/python -m scripts.ensemble_study

missing: $(READY)
	$(BIN)/python -m scripts.missing_study

real-data: $(COHORTS)
	$(BIN)/python -m scripts.real_data

agreement: $(COHORTS)
	$(BIN)/python -m scripts.agreement
