"""Whether the microsimulation agrees with the compartmental model. Start at `verdict.judge`.

docs/methods.md gives the statistics.
"""
