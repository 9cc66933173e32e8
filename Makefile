PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint

demo: $(VENV)/installed-all
	$(BIN)/cuemark demo $(ARGS)

test: $(VENV)/installed-dev $(VENV)/mdx system-packages
	$(BIN)/pytest $(ARGS)

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict cuemark plugins robustness audit

# setuptools announces every editable install as a warning.
$(VENV)/installed-%: export PYTHONWARNINGS = ignore:Editable installation
$(VENV)/installed-%: pyproject.toml constraints.txt
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --upgrade pip
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[$*]'
	touch $@

$(VENV)/mdx: | $(VENV)/installed-dev system-packages
	npm install --silent --no-audit --no-fund --ignore-scripts --no-package-lock --prefix $@ \
		@mdx-js/mdx@3.1.1 remark-frontmatter@5.0.0 remark-gfm@4.0.1

.PHONY: system-packages
system-packages:
	@sh .ci/system-packages
