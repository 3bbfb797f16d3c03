"""The papers' results beside ours, computed on the spot. Each model has a module with a `replicate`."""
