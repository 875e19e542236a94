"""`python -m napari_foj3d` is `foj3d`."""

from .cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
