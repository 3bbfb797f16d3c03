"""What is checked of each published model, a folder for each.

Its `__init__.py` declares the `ModelChecks`, `replication.py` sets the paper's results beside ours, and
`audit.py` holds any relaxations of its own.
"""

from validation.models.chen2019 import CHEN2019
from validation.models.opym2023 import OPYM2023
from validation.models.pitt2018 import PITT2018
from validation.models.source2022 import SOURCE2022

CHECKS = {each.name: each for each in (OPYM2023, CHEN2019, PITT2018, SOURCE2022)}
