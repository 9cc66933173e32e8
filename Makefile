PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-audit test-rest test-weights lint

demo: $(VENV)/installed-audit
	$(BIN)/cuemark demo $(ARGS)

test: $(VENV)/installed-dev $(VENV)/mdx system-packages
ifdef ARGS
	$(BIN)/pytest $(ARGS)
else
	$(MAKE) --no-print-directory --keep-going -j2 test-audit test-rest test-weights
endif

# Side by side, torch must keep to one thread in each.
test-audit:
	OMP_NUM_THREADS=1 $(BIN)/pytest -q tests/audit --ignore tests/audit/weights

test-rest:
	OMP_NUM_THREADS=1 $(BIN)/pytest -q --ignore tests/audit

# These fill the core that test-rest frees, since test-audit takes longest.
test-weights:
	OMP_NUM_THREADS=1 $(BIN)/pytest -q tests/audit/weights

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
