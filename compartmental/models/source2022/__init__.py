"""SOURCE, the national model with feedback of Lim et al. (2022)."""

from compartmental.models.source2022.model import MODEL

__all__ = ["MODEL"]
