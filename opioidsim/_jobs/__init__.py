"""A module for each command, loaded when it is called, and the parts that they share. A command's has:

`Inputs`
    A Pydantic model of everything that decides the result. It is the `inputs` of `run.json`.
`resolve(arguments) -> Inputs`
    Reads the user's names and files.
`compute(inputs, runtime) -> Findings`
    Calls the science, and returns a summary and tables.
"""
