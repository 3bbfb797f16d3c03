"""Reading users' files, and writing and reading result folders."""
