"""The cohort model for people who differ, or whom rules single out.

People never leave their *stratum* (`strata`), and within it move between `subcells`, which tell apart the
pasts that rules ask about. `targeting` says whom rules reach, `transitions` takes one step, `people` takes
a run's steps, and `batch` does so for many parameter sets.
"""
