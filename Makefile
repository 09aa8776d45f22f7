# Everything runs in .venv, which the first target that needs it creates.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
READY = $(VENV)/.ready
BUILD ?= build
SCENE_FLAG = $(if $(SCENE),--scene "$(SCENE)")

.PHONY: demo test lint bench paper accuracy samples clean

demo: $(READY)
	$(BIN)/rrx detect sample_data/landscape.tif --objects --quicklook --overwrite

test: $(READY)
	$(BIN)/python -m pytest -n auto --maxprocesses 4

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(READY)
	$(BIN)/python -m benchmarks.speed --folder "$(BUILD)/bench" $(SCENE_FLAG) $(ARGS)

paper: $(READY)
	$(BIN)/python -m benchmarks.paper --folder "$(BUILD)/paper" $(SCENE_FLAG) $(ARGS)

accuracy: $(READY)
	$(BIN)/python -m benchmarks.accuracy "$(or $(DATA),sample_data)" $(ARGS)

samples: $(READY)
	$(BIN)/python sample_data/make_samples.py

clean:
	rm -rf "$(BUILD)" rrx_out

$(READY): pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[dev]"
	touch $@
