"""SOURCE, the national model with feedback of Lim et al. (2022)."""
