# `make hooks` installs these. They run the tools of .venv, so they agree with `make lint`.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: .venv/bin/ruff check --fix
        language: system
        types: [python]
      - id: ruff-format
        name: ruff format
        entry: .venv/bin/ruff format
        language: system
        types: [python]
      - id: mypy
        name: mypy
        entry: .venv/bin/mypy src
        language: system
        files: ^src/.*\.py$
        pass_filenames: false
      - id: layers
        name: imports point one way
        entry: .venv/bin/lint-imports --no-cache
        language: system
        files: ^src/.*\.py$
        pass_filenames: false
      - id: manifest
        name: napari's manifest
        entry: .venv/bin/npe2 validate --imports napari.yaml
        language: system
        files: napari\.yaml$
        pass_filenames: false
      - id: no-data
        name: no microscope's or scanner's data
        entry: Tests read other people's files from FOJ3D_DATA; they are never committed.
        language: fail
        files: \.(mrcs?|rec|map|st|ali|la[sz]|ply|bin)$
        exclude: ^tests/io/first_release/
