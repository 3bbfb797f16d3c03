"""The public functions. They are only signatures, so that `--help` imports nothing heavy."""
