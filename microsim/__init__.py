"""The microsimulation. `simulate` runs an `Arm` in the compiled `kernel`, and `agents` runs it in Mesa."""
