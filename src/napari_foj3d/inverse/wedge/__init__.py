"""The junction prior under a missing wedge, with its settings measured on the series itself."""
