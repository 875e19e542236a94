"""The job `reconstruct`: from tilt images or CT projections to a volume."""
