"""The checks of pitt2018."""

from validation.models.checks import ModelChecks
from validation.models.pitt2018.audit import RELAXATIONS
from validation.models.pitt2018.replication import replicate

PITT2018 = ModelChecks("pitt2018", replicate, ("mat", "naloxone", "chronic"), RELAXATIONS)
