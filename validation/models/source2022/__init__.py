from collections.abc import Sequence

from compartmental.language.vocabulary import Values
from validation.models.checks import ModelChecks
from validation.replication.figures import Replication


def replicate(*posterior: Sequence[Values]) -> Replication:
    """It loads all of estimation, which an audit of another model should not wait for."""
    from . import replication

    return replication.replicate(*posterior)


SOURCE2022 = ModelChecks(
    "source2022", replicate, ("package_20", "relapse_20", "kits_20"), replicate_with_posterior=replicate
)
