# Each target sets up .venv by itself. Pass options with ARGS, as in: make run ARGS="--ebn0 7.5"
PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
STAMP := $(VENV)/.installed

DRIVER := $(VENV)/lib/pnc-soapy/libpnctest.so

.PHONY: run test lint setup soapy-driver

run: $(STAMP)
	@$(BIN)/pnc run $(ARGS)

# The tests start hundreds of commands, and without cached bytecode each would compile every module again.
test: $(STAMP)
	@$(MAKE) --silent soapy-driver 2>/dev/null || true # the tests that need it say so when they skip
	OPENBLAS_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE= $(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal $(ARGS)

lint: $(STAMP)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

setup: $(STAMP)

# The SoapySDR driver behind `soapy-emulated`. It needs g++ and libsoapysdr-dev.
soapy-driver: $(DRIVER)

$(DRIVER): tools/soapy_driver/driver.cpp | $(BIN)/pip
	@mkdir -p $(@D)
	$(CXX) -std=c++17 -O1 -Wall -shared -fPIC $< -lSoapySDR -o $@

# Set-up talks on stderr, so that `make run ARGS=--json` prints only JSON.
$(STAMP): pyproject.toml | $(BIN)/pip
	@echo "Installing the testbed and its dependencies into $(VENV) ..." >&2
	@$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[dev]" >&2
	@touch $@

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null || { \
		echo "The testbed needs Python 3.11 or later, and '$(PYTHON)' is older or missing." >&2; \
		echo "Install one and name it, as in: make PYTHON=python3.12" >&2; exit 1; }
	@$(PYTHON) -c 'import ensurepip, venv' 2>/dev/null || { \
		echo "'$(PYTHON)' has no venv module. On Debian or Ubuntu: sudo apt install python3-venv" >&2; exit 1; }
	@$(PYTHON) -m venv $(VENV)
