# Each target sets up its own environment from only Python and make.
PYTHON ?= python3
VENV ?= .venv
PYTEST_ARGS ?=
# One test process a core. With more, Kafka's workers starve and miss their tests' deadlines.
WORKERS ?= logical
# Real prices for the benchmarks: ticks to replay, and years of daily closes.
DATA ?= ../shared/data
TRADES ?= $(wildcard $(DATA)/intraday/trades*)
CLOSES ?= $(DATA)/daily/us_20_stocks.csv.gz
PEERS := .venv-peers

# Beside numba's cache, so that what clears one clears the other.
KERNELS := riskcore/__pycache__/kernels-compiled

BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt

.PHONY: bench calibration deploy-files deploy-secrets demo kernels quick test test-calibration test-replicated lint

demo: $(VENV)/.installed
	@exec $(BIN)/tailwatch demo

test: kernels
	$(BIN)/pytest -n $(WORKERS) -m 'not replicated and not lengthy' $(PYTEST_ARGS)

test-calibration: kernels
	$(BIN)/pytest -n $(WORKERS) -m lengthy $(PYTEST_ARGS)

test-replicated: kernels
	$(BIN)/pytest -m replicated tests/e2e $(PYTEST_ARGS)

quick: kernels
	$(BIN)/pytest -n $(WORKERS) -m 'not slow' --ignore tests/e2e $(PYTEST_ARGS)

kernels: $(KERNELS)

$(KERNELS): $(VENV)/.installed-dev $(shell grep -rls --include='*.py' '^@kernel' riskcore agents)
	@echo "Compiling the numeric kernels" >&2
	@PYTHONDONTWRITEBYTECODE= $(BIN)/python -m tests.support.kernels
	@mkdir -p $(@D) && touch $@

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.installed-dev $(PEERS)/.installed
	$(BIN)/python -m benchmarks.worker
	$(BIN)/python -m benchmarks.replay $(TRADES)
	$(BIN)/python -m benchmarks.fits --windows 60 $(CLOSES)
	$(BIN)/python -m benchmarks.options
	$(BIN)/python -m benchmarks.files
	$(BIN)/python -m benchmarks.sources
	$(BIN)/python -m benchmarks.start
	$(BIN)/python -m benchmarks.backtest $(CLOSES)
	PEER_PYTHON=$(PEERS)/bin/python $(BIN)/python -m benchmarks.kafka
	PEER_PYTHON=$(PEERS)/bin/python $(BIN)/python -m benchmarks.kafka --shards 4
	$(BIN)/python -m benchmarks.idle
	$(BIN)/python -m benchmarks.check
	$(BIN)/python -m benchmarks.firm
	$(BIN)/python -m benchmarks.firm --symbols 20000 restart
	$(BIN)/python -m benchmarks.many_books
	$(BIN)/python -m benchmarks.firm_engine
	$(BIN)/python -m benchmarks.false_alarms
	$(BIN)/python -m benchmarks.alerts

calibration: kernels
	@$(BIN)/python -m tests.calibration $(DATA)

# Quix Streams pins libraries of its own, so it has its own environment.
$(PEERS)/.installed:
	$(PYTHON) -m venv $(PEERS)
	$(PEERS)/bin/python -m pip install --quiet --disable-pip-version-check quixstreams==3.28.1
	@touch $@

.PHONY: release-fixtures
release-fixtures:
	$(PYTHON) -m tests.compatibility.pin $(COMMIT)

deploy-files: $(VENV)/.installed-dev
	$(BIN)/python -m deploy.generate

deploy-secrets: deploy/.env

# Made once: Grafana keeps the password of its first start.
deploy/.env:
	@umask 077 && secrets=$$($(PYTHON) -c \
		'import secrets, sys; [print(f"{name}={secrets.token_hex(24)}") for name in sys.argv[1:]]' \
		TAILWATCH_TOKEN TAILWATCH_READ_TOKEN REDIS_PASSWORD GRAFANA_PASSWORD GRAFANA_SECRET_KEY) \
		&& echo "$$secrets" > $@
	@echo "Wrote $@" >&2

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(not (3, 11) <= sys.version_info[:2] <= (3, 13))' || { \
		echo "Tailwatch needs Python 3.11 to 3.13; $(PYTHON) gives: $$($(PYTHON) -V 2>&1)." \
			"Name another, as in: make $(MAKECMDGOALS) PYTHON=python3.12" >&2; exit 2; }
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing Tailwatch into $(VENV)" >&2
	@$(INSTALL) -e .
	@touch $@

$(VENV)/.installed-dev: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing Tailwatch and its test tools into $(VENV)" >&2
	@$(INSTALL) --no-compile -e '.[dev]'
	@touch $@ $(VENV)/.installed
