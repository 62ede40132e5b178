# Each target finds Python, makes its own environment in .venv and installs into it.
BIN := .venv/bin

.PHONY: app demo test test-slow docs pictures bench bench-quick

demo: .venv/.installed
	$(BIN)/prepcal fit scaleup-south-africa --refits --out runs/demo --force

app: .venv/.installed
	$(BIN)/prepcal app

test: .venv/.installed-test
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/lint-imports --no-cache
	$(BIN)/pyright --pythonpath $(BIN)/python
	$(BIN)/pytest -n 2 --dist loadfile

test-slow: .venv/.installed-test .venv/.installed-slow docs
	@command -v Rscript >/dev/null || echo 'R is missing, so its example is skipped. On Debian or Ubuntu: sudo apt-get install r-base-core'
	$(BIN)/pytest -m slow -n 2 --dist worksteal --durations 15

docs: .venv/.installed-docs
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --conf-dir scripts/site docs build/site
	@echo "Open build/site/index.html"

pictures: .venv/.installed-test .venv/.installed-slow
	$(BIN)/python scripts/pictures.py
	$(BIN)/python scripts/notebooks.py

# One part alone: make bench BENCH=fit. `countries` and `published` judge results, and run only by name.
bench: .venv/.installed-bench
	$(BIN)/python benchmarks/$(if $(filter countries published,$(BENCH)),$(BENCH).py,speed.py $(BENCH))

bench-quick: .venv/.installed-bench
	$(BIN)/python benchmarks/speed.py --quick

.venv/.created:
	@python=$$(sh scripts/find-python.sh) && echo "Making .venv with $$python" && "$$python" -m venv --clear .venv
	@touch $@

.venv/.installed: pyproject.toml | .venv/.created
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

.venv/.installed-%: pyproject.toml | .venv/.created
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	@touch $@ .venv/.installed
