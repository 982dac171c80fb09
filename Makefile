PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-slow lint benchmarks clean

demo: $(VENV)/.has-core
	$(BIN)/seispipe demo

test: MARKS = not slow
test-slow: MARKS = slow
test test-slow: $(VENV)/.has-test
	@# Many tests start processes, and each would compile the package anew where Python may write no bytecode.
	$(BIN)/python -m compileall -q seispipe
	$(BIN)/pytest -n 2 --dist loadfile -m "$(MARKS)"

lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmarks: $(VENV)/.has-benchmarks
	$(BIN)/python -m benchmarks

clean:
	rm -rf $(VENV) build dist seispipe-demo

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
