"""Cross-checks, convergence, audits, comparisons, replication and experiments. All private."""
