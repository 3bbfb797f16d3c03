"""The audit and the replication of chen2019."""
