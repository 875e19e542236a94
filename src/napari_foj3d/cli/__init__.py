"""The `foj3d` command: one module for each subcommand. Heavy imports wait until one runs."""
