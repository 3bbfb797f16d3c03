"""The models that ship, a folder for each. A file has the same job in every folder that needs it:

- `model.py`: the states, flows and outputs, to be read beside the paper, and `MODEL` itself.
- `parameters.py`: the parameters, their values by region, and the named sets.
- `scenarios.py`: the levers and the scenarios.
- `targets.py`: what the model is calibrated to, and the search ranges.
- `calibrated*.csv.gz`, `posterior.csv.gz`: the ensembles fitted to those targets.

Any other file holds a part that only that model has. `recorded/` has the states' deaths and residents, and
`textbook/` has worked examples of cost-effectiveness analysis, a file for each.
"""

from compartmental import Model
from compartmental.errors import pick
from .chen2019.model import MODEL as CHEN2019
from .opym2023.model import MODEL as OPYM2023
from .opym_current.model import MODEL as OPYM_CURRENT
from .pitt2018.model import MODEL as PITT2018
from .source2022.model import MODEL as SOURCE2022
from .textbook.briggs_hiv import MODEL as BRIGGS_HIV
from .textbook.sick_sicker import BY_AGE as SICK_SICKER_BY_AGE
from .textbook.sick_sicker import MODEL as SICK_SICKER

MODELS = {model.name: model for model in (OPYM2023, CHEN2019, PITT2018, SOURCE2022, OPYM_CURRENT)}
NAMES = tuple(MODELS)
TEXTBOOK = {model.name: model for model in (BRIGGS_HIV, SICK_SICKER, SICK_SICKER_BY_AGE)}
SHIPPED = MODELS | TEXTBOOK


def is_current(model: Model) -> bool:
    """Whether it is `opym-current` or extends it."""
    return model.calibration is OPYM_CURRENT.calibration


def published_model(name: str) -> Model:
    return pick("model", name, SHIPPED)
