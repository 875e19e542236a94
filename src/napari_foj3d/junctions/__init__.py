"""The junction model and its fit on one block of voxels, with a torch and a numba back end."""
