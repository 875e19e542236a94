"""The ways to make a slab of the volume from a slab of the views."""
