"""The `iddp-gym` command: one file for each subcommand."""
