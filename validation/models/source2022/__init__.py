from validation.models.checks import ModelChecks
from .replication import replicate

SOURCE2022 = ModelChecks(
    "source2022", replicate, ("package_20", "relapse_20", "kits_20"), replicate_with_posterior=replicate
)
