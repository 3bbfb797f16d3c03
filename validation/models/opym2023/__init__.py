"""The audit and the replication of opym2023."""
