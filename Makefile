# Each target makes the environment it needs. recordlinkage holds pandas below 3, so the extras have their own.
PYTHON ?= python3

.PHONY: demo test test-extras test-lowest lint docs docs-refresh bench-env

demo: .venv/ready
	.venv/bin/popsize demo --out demo-run

test: .venv/ready
	OPENBLAS_NUM_THREADS=1 .venv/bin/pytest -q -n auto --maxprocesses 4 --dist loadfile --ignore tests/extras

test-extras: .venv-extras/ready
	.venv-extras/bin/pytest -q tests/extras

test-lowest: .venv-lowest/ready
	OPENBLAS_NUM_THREADS=1 .venv-lowest/bin/pytest -q --disable-warnings tests/pipelines/readers \
		tests/pipelines/inputs tests/pipelines/test_writing.py tests/pipelines/commands/test_count_commands.py \
		tests/pipelines/run/test_run_study.py tests/pipelines/audit/test_audit_files.py

lint: .venv/ready
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy

docs: .venv/docs-ready
	rm -rf build/site
	.venv/bin/sphinx-build -q --fail-on-warning --fresh-env --doctree-dir build/doctrees docs build/site

docs-refresh: .venv/ready
	.venv/bin/python -m docs.scripts.api
	OPENBLAS_NUM_THREADS=1 .venv/bin/python -m docs.scripts.pictures

bench-env: .venv-extras/ready
	.venv-extras/bin/pip install -q -e '.[bench]'

.venv/ready: pyproject.toml
	$(PYTHON) -m venv .venv
	.venv/bin/pip install -q -e '.[test,lint]'
	touch $@

.venv/docs-ready: .venv/ready
	.venv/bin/pip install -q -e '.[docs]'
	touch $@

# Every dependency at the lowest version that pyproject.toml allows: each >= becomes ==.
.venv-lowest/ready: pyproject.toml
	$(PYTHON) -m venv .venv-lowest
	grep -oE '"[A-Za-z0-9_-]+>=[0-9.]+"' pyproject.toml | tr -d '"' | sed 's/>=/==/' > .venv-lowest/pins.txt
	.venv-lowest/bin/pip install -q -c .venv-lowest/pins.txt --no-compile \
		-e '.[stats-files]' hypothesis openpyxl pytest xlwt
	touch $@

.venv-extras/ready: pyproject.toml
	$(PYTHON) -m venv .venv-extras
	.venv-extras/bin/pip install -q -e '.[recordlinkage,spark]' 'pyspark[connect]' pytest
	touch $@
