"""Do persons and equations agree? See `verdict.judge`, and docs/methods.md for the statistics."""
