"""`opym-current` has no paper, so its one outside check is the trial."""

from dataclasses import replace

from compartmental.models.opym_current.model import MODEL
from compartmental.models.opym_current.parameters import data_notes
from validation.models.opym2023.trial import beside_the_trial
from validation.replication.figures import Replication


def replicate() -> Replication:
    section = beside_the_trial(MODEL, {"calibrated": "calibrated"})
    said = " ".join([section.search, *data_notes("OH", MODEL.regions["OH"])])
    unlike = "The model has no paper. `opioidsim backtest` tests its forecasts of deaths."
    return Replication(MODEL.name, [replace(section, search=said)], not_compared=(unlike,))
