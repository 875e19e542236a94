"""What every other folder builds on: boxes, arrays, volumes, parameters and the machine."""
