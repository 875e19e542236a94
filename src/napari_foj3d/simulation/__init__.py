"""Volumes whose truth is known: for the sample, the tests and the benchmarks."""
