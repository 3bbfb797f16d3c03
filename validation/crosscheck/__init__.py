"""Whether the microsimulation agrees with the compartmental model. Start at `verdict.judge`.

docs/methods/crosscheck.md gives the statistics.
"""
