"""What a model's author touches: states, flows, scenarios and trends, and the checks on them."""
