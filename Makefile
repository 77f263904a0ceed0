PYTHON ?= python3
BIN := .venv/bin
# The installs leave byte code to be written on first import.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: buckets demo test docs lint notebooks examples manual networks parity

# The small tracker would spend longer in XLA's optimiser than in training.
demo: .venv/.installed
	$(BIN)/python -m experiments --config=vgtl_bp:demo --workdir=runs/demo
	JAX_DISABLE_MOST_OPTIMIZATIONS=1 $(BIN)/python -m experiments --config=track_bp:demo --workdir=runs/track

test: .venv/.installed-dev
	JAX_DISABLE_MOST_OPTIMIZATIONS=1 $(BIN)/python -m pytest -n 2 --dist loadfile \
		$(addprefix --ignore tests/,notebooks examples manual networks parity runs/test_buckets.py)

notebooks examples manual networks: .venv/.installed-dev
	$(BIN)/python -m pytest -n 2 tests/$@

buckets: .venv/.installed-dev
	$(BIN)/python -m pytest tests/runs/test_buckets.py

docs: .venv/.installed-dev
	$(BIN)/python -m mkdocs build

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# PyTorch gets an environment of its own, so that nothing in ppgjax can come to depend on it.
parity: .venv/.installed-dev .venv-torch/.installed
	PPGJAX_TORCH_PYTHON=$(CURDIR)/.venv-torch/bin/python $(BIN)/python -m pytest -n 2 tests/parity

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable '.[dev]'
	touch $@ .venv/.installed

$(BIN)/uv: | $(BIN)/python
	$(BIN)/python -m pip install --quiet uv

.venv-torch/.installed: tests/parity/requirements.txt | $(BIN)/uv
	$(PYTHON) -m venv --without-pip .venv-torch
	$(BIN)/uv pip install --quiet --python .venv-torch/bin/python --requirement $<
	touch $@
