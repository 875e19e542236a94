"""The widgets' state, and the work that they ask for. Nothing here knows napari or Qt."""
