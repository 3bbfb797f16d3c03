"""From a declaration to numbers. `ode` and `expected` run one setup, and `batch` runs many."""
