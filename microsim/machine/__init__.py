"""The cores and memory that a run may use."""
