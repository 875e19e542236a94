#!/bin/sh
# Test the plugin on other versions of napari and Qt, each in a new environment of its own:
#   oldest   the lowest versions of the viewer's libraries that pyproject.toml allows, on PyQt5
#   newest   the newest napari, on PySide6
#   pyqt5, pyqt6   the newest napari, on which the widgets are only opened
# TESTS names other tests to run instead.
set -eu
cd "$(dirname "$0")/.."
place=$(mktemp -d)
trap 'rm -rf "$place"' EXIT
lowest=$(sed -nE 's/^  "(napari|magicgui|superqt|psygnal|qtpy|pyqtgraph)>=(.*)",$/\1==\2/p' pyproject.toml)
viewing="tests/plugin/widgets tests/plugin/viewer tests/plugin/controllers/test_preview.py
    tests/plugin/controllers/test_compare.py"

for name in "$@"; do
    case $name in
        oldest) packages="napari[pyqt5] $lowest" tests=$viewing ;;
        newest) packages="napari[pyside6]" tests=$viewing ;;
        pyqt5 | pyqt6) packages="napari[$name]" tests=tests/plugin/widgets/test_opening.py ;;
        *) echo "unknown environment: $name" >&2 && exit 2 ;;
    esac
    python="$place/$name/bin/python"
    .venv/bin/python -m venv --without-pip "$place/$name"
    (set -f && .venv/bin/pip --python "$python" install -q --no-compile -c constraints.txt \
        -e ".[zarr,points]" $packages pytest pytest-qt hypothesis)
    "$python" -c "import napari, qtpy; print('$name: napari', napari.__version__, qtpy.API_NAME)"
    xvfb-run -a "$python" -m pytest -q -p no:cacheprovider ${TESTS:-$tests}
    rm -rf "${place:?}/$name"
done
