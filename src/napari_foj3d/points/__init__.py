"""Point clouds: into voxels, through the junction field, and back."""
