"""The napari plugin: model ← viewer ← controllers ← widgets, which are built of the parts in qt."""
