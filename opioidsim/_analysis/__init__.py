"""What a model says: comparisons, outlooks, sensitivity, power and causal experiments."""
