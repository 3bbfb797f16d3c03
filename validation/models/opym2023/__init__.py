"""The checks of opym2023."""

from validation.models.checks import ModelChecks
from validation.models.opym2023.audit import RELAXATIONS
from validation.models.opym2023.replication import replicate

OPYM2023 = ModelChecks(
    "opym2023", replicate, ("hcs-2x-2y", "initiation-2x", "retention", "naloxone", "prevention"), RELAXATIONS
)
