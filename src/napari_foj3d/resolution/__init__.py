"""The job `fsc`: the Fourier shell correlation of two half maps."""
