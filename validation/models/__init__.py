"""What is checked of each model that ships, a folder for each.

Its `__init__.py` declares the `ModelChecks`, `replication.py` sets the paper's results beside ours, and
`audit.py` holds any relaxations of its own.
"""

from .chen2019 import CHEN2019
from .opym2023 import OPYM2023
from .opym_current import OPYM_CURRENT
from .pitt2018 import PITT2018
from .source2022 import SOURCE2022
from .textbook import TEXTBOOK

CHECKS = {each.name: each for each in (OPYM2023, CHEN2019, PITT2018, SOURCE2022, OPYM_CURRENT, *TEXTBOOK)}
