"""From a declaration to numbers. `ode` and `expected` run one `Setup`, and `batch` runs many."""
