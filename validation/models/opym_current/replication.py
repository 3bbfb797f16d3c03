"""`opym-current` has no paper, so its one outside check is the trial."""

from compartmental.models.opym_current.model import MODEL
from validation.models.opym2023.trial import beside_the_trial
from validation.replication.figures import Replication


def replicate() -> Replication:
    return Replication(
        MODEL.name,
        [beside_the_trial(MODEL, {"calibrated": "calibrated"})],
        not_compared=("The model has no paper. `opioidsim backtest` tests its forecasts of deaths.",),
    )
