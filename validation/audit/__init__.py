"""Which assumptions a model's conclusions depend on: each is relaxed in turn. Start at `findings.audit`."""
