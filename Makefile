# Each target makes the environment it needs. recordlinkage holds pandas below 3, so the extras have their own.
PYTHON ?= python3

.PHONY: demo test test-extras lint bench-env

demo: .venv/ready
	.venv/bin/popsize demo --out demo-run

test: .venv/ready
	OPENBLAS_NUM_THREADS=1 .venv/bin/pytest -q -n auto --maxprocesses 4 --dist loadfile --ignore tests/extras

test-extras: .venv-extras/ready
	.venv-extras/bin/pytest -q tests/extras

lint: .venv/ready
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy

bench-env: .venv-extras/ready
	.venv-extras/bin/pip install -q -e '.[bench]'

.venv/ready: pyproject.toml
	$(PYTHON) -m venv .venv
	.venv/bin/pip install -q -e '.[test,lint]'
	touch $@

.venv-extras/ready: pyproject.toml
	$(PYTHON) -m venv .venv-extras
	.venv-extras/bin/pip install -q -e '.[recordlinkage,spark]' pytest
	touch $@
