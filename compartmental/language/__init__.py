"""What a model's author touches: states, flows, formulas, scenarios and trends, and the checks on them."""
