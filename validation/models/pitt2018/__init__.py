from validation.models.checks import ModelChecks
from .audit import RELAXATIONS
from .replication import replicate

PITT2018 = ModelChecks("pitt2018", replicate, ("mat", "naloxone", "chronic"), RELAXATIONS)
