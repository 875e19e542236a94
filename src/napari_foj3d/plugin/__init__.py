"""All that imports napari or Qt: the widgets, their worker, the reader, writer and sample."""
