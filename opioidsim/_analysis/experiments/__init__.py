"""Causal data sets with known truth, from the model of Chen et al. (2019)."""
