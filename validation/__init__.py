"""Whether a model is right: cross-checks, convergence, audits and replication. All private."""
