"""The audit and the replication of pitt2018."""
