PYTHON ?= python3
BIN := .venv/bin
# Without bytecode, importing Beam takes three times as long.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: lint

lint:
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	mkdir -p .mypy-path && ln -sfn .. .mypy-path/rackloc
	cd .mypy-path && ../$(BIN)/mypy --config-file ../pyproject.toml -p rackloc.schemas -p rackloc.model -p rackloc.pipelines -p rackloc.cli
