PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo quick test lint compile compile-demo compile-rules fast-tests

demo: .venv/installed
	$(BIN)/levpanel demo

# Every test that starts no server and is not marked slow. TESTS narrows that to some paths.
quick: .venv/installed-dev
	$(MAKE) --no-print-directory --output-sync -j 2 lint fast-tests

fast-tests: .venv/installed-dev
	$(BIN)/pytest -q -n 2 --dist loadfile -m "not server and not slow" $(TESTS)

# Compiling while the linters run spares each test worker from doing it. The third worker uses
# the time in which another waits for a server.
test: .venv/installed-dev
	$(MAKE) --no-print-directory -j 3 lint compile
	$(BIN)/pytest -n 3 --dist loadfile --no-loadscope-reorder

# Tests start hundreds of processes, and an editable install has no bytecode for them.
compile: compile-rules compile-demo
	$(BIN)/python -m compileall -q src

compile-demo: .venv/installed
	rm -rf .venv/warm-up
	$(BIN)/levpanel demo --direct --store .venv/warm-up >/dev/null

# The demo's days are all plain, so it leaves out the rules for other days.
compile-rules: .venv/installed
	$(BIN)/python tests/compile_rules.py

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# uv installs several times faster than pip. Without bytecode, imports take three times as long.
INSTALL := $(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode --editable

$(BIN)/uv:
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check uv

.venv/installed: pyproject.toml | $(BIN)/uv
	$(INSTALL) .
	@touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/uv
	$(INSTALL) ".[dev]"
	@touch $@ .venv/installed
