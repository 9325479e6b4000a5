PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed

.PHONY: install demo test test-docker test-netem test-browser test-slow lint lock wheels docker-compose.yml

install: $(INSTALLED)

$(INSTALLED): pyproject.toml requirements.lock
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint requirements.lock --editable '.[dev]'
	touch $@

demo: $(INSTALLED)
	$(BIN)/leafward run --duration 60

test: $(INSTALLED)
	$(BIN)/pytest -q -n 2

test-docker test-netem test-browser test-slow: test-%: $(INSTALLED)
	$(BIN)/pytest -q -m $*

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

lock:
	$(BIN)/pip freeze --exclude-editable > requirements.lock

docker-compose.yml: $(INSTALLED)
	$(BIN)/python -m deploy.container.compose_file > $@.new && mv $@.new $@

# For `LEAFWARD_WHEELS=wheels docker compose up`, where a build reaches no package index.
wheels: $(INSTALLED)
	$(BIN)/python -m deploy.operate.containers.image $@
