"""What a published model brings to `replicate` and `audit`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from compartmental.language.vocabulary import Values
from validation.audit.relaxation import Relaxation
from validation.replication.figures import Replication


@dataclass(frozen=True)
class ModelChecks:
    name: str
    replicate: Callable[[], Replication]
    policies: tuple[str, ...]  # ranked unless the user names others
    relaxations: tuple[Relaxation, ...] = ()  # beyond those that every model gets
    replicate_with_posterior: Callable[[Sequence[Values]], Replication] | None = None
