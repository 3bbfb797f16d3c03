"""A module for each command, whose `page(result)` lays it out for the terminal, report and notebook.

`common` and `lives` hold the blocks that pages share.
A view reads only what a result folder holds, so a loaded result looks the same as a fresh one.
"""
