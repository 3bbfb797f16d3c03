"""The national model of Chen et al. (2019)."""
