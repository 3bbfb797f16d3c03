"""The Opioid Policy Model of Chhatwal et al. (2023)."""

from compartmental.models.opym2023.model import MODEL

__all__ = ["MODEL"]
