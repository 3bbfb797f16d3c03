"""A folder for each command, which the command line, `load` and `repeat` find by themselves.

`__init__.py` is its signature, `compute.py` its computation and `report.py` its report. The first imports the
other two only when they are needed, so that `--help` starts at once.
"""
