PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready

.PHONY: demo test lint docs pictures bench install

demo: $(READY)
	$(BIN)/sensorplace demo -o out

test: $(READY)
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -rs -n auto --maxprocesses 4

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(READY)
	$(BIN)/python -m sphinx --quiet --fresh-env --fail-on-warning -c docs/site -d build/doctrees docs build/site
	@echo "Open build/site/index.html"

pictures: $(READY)
	$(BIN)/python docs/site/pictures.py docs/images

# make bench DEVICE=cuda SERIES=my_case.vtkhdf
bench: $(READY)
	$(BIN)/python benchmarks/speed.py --device $(or $(DEVICE),cpu) $(if $(SERIES),--series "$(SERIES)")
	$(BIN)/python benchmarks/command.py $(if $(SERIES),--series "$(SERIES)")
	$(BIN)/python benchmarks/tables.py

install: $(READY)

# torch goes first, so that nothing else pulls in another build of it. An editable install compiles nothing.
$(READY): pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet torch==2.13.0
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[test,dev,docs]"
	$(BIN)/python -m compileall -q sensorplace
	touch $@
