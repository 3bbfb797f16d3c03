"""The microsimulation's compiled loops: `alike` for people who are alike, `personal` for those who differ.

`run` and `personal_run` drive them from Python. The other files are their arrays and parts.
"""
