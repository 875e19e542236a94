"""Files: one module for each format, and writing that leaves a whole output or none."""
