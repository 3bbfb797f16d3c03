from validation.models.checks import ModelChecks
from .audit import RELAXATIONS
from .replication import replicate

OPYM_CURRENT = ModelChecks(
    "opym-current",
    replicate,
    ("package-2x", "initiation-2x", "retention", "naloxone", "prevention"),
    RELAXATIONS,
)
