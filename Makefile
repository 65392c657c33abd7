# Each target sets up .venv by itself. Pass options with ARGS, as in: make run ARGS="--ebn0 7.5"
PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
STAMP := $(VENV)/.installed
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check
WHICH := -c 'import os, sys; print(os.path.realpath(sys.base_prefix), sys.version_info[:2])'
NAME_ONE := name another, as in: make PYTHON=python3.12

DRIVER := $(VENV)/lib/pnc-soapy/libpnctest.so

.PHONY: run test test-quick lint setup soapy-driver

run: $(STAMP)
	@$(BIN)/pnc run $(ARGS)

# The tests start hundreds of commands, and without cached bytecode each would compile every module again.
test: $(STAMP)
	@$(MAKE) --silent soapy-driver 2>/dev/null || true # the tests that need it say so when they skip
	OPENBLAS_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE= $(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal $(ARGS)

QUICK := ldpc dsp tests/ldpc tests/dsp tests/test_docs.py tests/test_reference.py tests/testbed/config \
	$(addprefix tests/nodes/,protocol transport recording telemetry mac/test_parts.py reception/test_parts.py)

test-quick: $(STAMP)
	OPENBLAS_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE= $(BIN)/pytest -q -n auto --maxprocesses 4 $(QUICK) $(ARGS)

lint: $(STAMP)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

setup: $(STAMP)

# The SoapySDR driver behind `soapy-emulated`. It needs g++ and libsoapysdr-dev.
soapy-driver: $(DRIVER)

$(DRIVER): tools/soapy_driver/driver.cpp | $(VENV)/pyvenv.cfg
	@mkdir -p $(@D)
	$(CXX) -std=c++17 -O1 -Wall -shared -fPIC $< -lSoapySDR -o $@

# Set-up talks on stderr, so that `make run ARGS=--json` prints only JSON.
# numba comes first: it is the last to support a new Python, and building it from source would only fail.
$(STAMP): pyproject.toml $(VENV)/pyvenv.cfg
	@echo "Installing the testbed and its dependencies into $(VENV) ..." >&2
	@$(PIP) --only-binary=:all: numba 2>/dev/null || { \
		$(PIP) --dry-run --ignore-installed pip >&2 || exit 1; \
		echo "numba has no release for $$($(BIN)/python -V) on this computer; $(NAME_ONE)" >&2; exit 1; }
	@$(PIP) --prefer-binary --editable ".[dev]" >&2
	@touch $@

# A Python that is named replaces an environment that was made from another.
ifneq ($(origin PYTHON),file)
ifneq ($(shell $(PYTHON) $(WHICH) 2>/dev/null || echo missing),$(shell $(BIN)/python $(WHICH) 2>/dev/null))
.PHONY: $(VENV)/pyvenv.cfg
endif
endif

$(VENV)/pyvenv.cfg:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null || { \
		echo "The testbed needs Python 3.11 or later, and '$(PYTHON)' is older or missing; $(NAME_ONE)" >&2; exit 1; }
	@$(PYTHON) -c 'import ensurepip, venv' 2>/dev/null || { \
		echo "'$(PYTHON)' has no venv module. On Debian or Ubuntu: sudo apt install python3-venv" >&2; exit 1; }
	@test ! -e $@ || echo "Replacing $(VENV), which was made from another Python." >&2
	@$(PYTHON) -m venv --clear $(VENV)
