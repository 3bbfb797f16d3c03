"""The audit and the replication of source2022."""
