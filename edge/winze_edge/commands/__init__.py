"""The subcommands of `winze-node`, one to a file."""
