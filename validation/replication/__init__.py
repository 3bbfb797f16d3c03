"""The papers' results beside ours, computed on the spot."""
