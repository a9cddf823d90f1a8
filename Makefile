# Every target sets up .venv first, so a fresh checkout needs only Python and a C++ compiler.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
BUILD_INPUTS := pyproject.toml package.xml CMakeLists.txt $(wildcard action/* cmake/* msg/* srv/*)

# A sourced ROS workspace would mix its libraries with those of the wheels.
unexport PYTHONPATH AMENT_PREFIX_PATH CMAKE_PREFIX_PATH

.PHONY: demo test lint setup setup-benchmarks clean

demo: setup
	$(BIN)/stampc demo $(ARGS)

# The tests that run against the wall clock get the machine to themselves. They start hundreds of
# processes, so they get bytecode, even under PYTHONDONTWRITEBYTECODE, and the others' compiled models.
test: setup
ifdef ARGS
	$(BIN)/pytest $(ARGS)
else
	$(BIN)/python -m compileall -q src tests/support
	cache=$$(mktemp -d) && trap 'rm -rf "$$cache"' EXIT && \
	export STAMPC_TEST_CACHE_DIR="$${STAMPC_TEST_CACHE_DIR:-$$cache}" && \
	$(BIN)/pytest -m "not live" --numprocesses 2 --dist loadfile && \
	$(BIN)/pytest -m live
endif

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy src

setup: $(VENV)/.installed

setup-benchmarks: setup
	$(BIN)/uv pip install --python $(BIN)/python --requirements pyproject.toml --extra benchmarks

$(BIN)/uv:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet uv

$(VENV)/.installed: $(BUILD_INPUTS) | $(BIN)/uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode \
		--reinstall-package stampc-ros --editable ".[ros,test,lint]"
	touch $@

clean:
	rm -rf $(VENV) build dist .hypothesis .import_linter_cache .mypy_cache .pytest_cache .ruff_cache
