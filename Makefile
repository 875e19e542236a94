PYTHON ?= python3
BIN := .venv/bin
ENVIRONMENTS ?= oldest newest pyqt5 pyqt6
# A virtual screen where there is one to be had, so that the widgets' tests need no desktop.
SCREEN = $$(command -v xvfb-run >/dev/null && echo 'xvfb-run -a')

.PHONY: demo test lint kernels wheel versions

demo: .venv/ready
	$(BIN)/foj3d demo

test: .venv/ready
	$(SCREEN) $(BIN)/pytest $(ARGS)

lint: .venv/ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy src
	$(BIN)/npe2 validate --imports napari.yaml

# Compiles the GPU kernels, which needs no GPU, and fails if one spills registers.
kernels: .venv/ready
	$(BIN)/python benchmarks/gpu_compile.py

# The wheel is built from the sdist, so this checks both.
wheel: .venv/ready
	rm -rf dist
	$(BIN)/python -m build --outdir dist >/dev/null
	sh scripts/check-install.sh "file://$$(ls "$$PWD"/dist/*.whl)"

versions: .venv/ready
	sh scripts/check-versions.sh $(ENVIRONMENTS)

.venv/ready: pyproject.toml constraints.txt scripts/system-packages.sh
	sh scripts/system-packages.sh
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q --upgrade pip
	$(BIN)/pip install -q --no-compile -c constraints.txt -e ".[dev]"
	touch $@
