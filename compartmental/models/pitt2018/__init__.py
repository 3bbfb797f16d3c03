"""The national model of pain, prescribing and addiction of Pitt, Humphreys and Brandeau (2018)."""

from compartmental.models.pitt2018.model import MODEL

__all__ = ["MODEL"]
