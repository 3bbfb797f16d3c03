"""The microsimulation in Mesa, with the kernel's random numbers but not its steps: each checks the other."""
