"""The national model of Chen et al. (2019)."""

from compartmental.models.chen2019.model import MODEL

__all__ = ["MODEL"]
