"""Evidence without a clean version: the Fourier shell correlation of two half maps."""
