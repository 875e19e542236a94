"""The job `denoise`: one field of junctions, or the two of the `cell` method."""
