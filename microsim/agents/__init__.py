"""The `mesa` engine. It shares the kernel's random numbers but not its stepping, so each checks the other."""
