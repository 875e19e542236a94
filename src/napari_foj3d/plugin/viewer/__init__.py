"""napari's layers and canvas, as the controllers need them. Nothing here imports Qt."""
