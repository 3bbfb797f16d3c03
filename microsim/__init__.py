"""Persons: random numbers, the kernel, traits, rules, histories and the Mesa model. All private."""
