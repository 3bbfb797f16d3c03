"""The national model of pain, prescribing and addiction of Pitt, Humphreys and Brandeau (2018)."""
