"""The Opioid Policy Model of Chhatwal et al. (2023)."""
