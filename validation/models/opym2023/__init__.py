from validation.models.checks import ModelChecks
from .audit import RELAXATIONS
from .replication import replicate

OPYM2023 = ModelChecks(
    "opym2023", replicate, ("hcs-2x-2y", "initiation-2x", "retention", "naloxone", "prevention"), RELAXATIONS
)
