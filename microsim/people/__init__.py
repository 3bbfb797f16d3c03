"""Who is simulated, how they differ, and the rules that are aimed at them."""
