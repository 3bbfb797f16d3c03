from validation.models.checks import ModelChecks
from .replication import replicate

CHEN2019 = ModelChecks("chen2019", replicate, ("decline-7.5", "decline-11.3", "no-new-misuse"))
