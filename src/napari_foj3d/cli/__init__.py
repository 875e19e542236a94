"""The `foj3d` command. Heavy imports wait until a subcommand is named."""
