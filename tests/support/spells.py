"""Tables of treatment spells."""

import numpy as np
import pandas as pd

# Trial CTN-0027: those who started, and dropouts in each 28-day month. The rest were censored on day 140.
TRIAL = {"buprenorphine": (727, [189, 81, 48, 30, 26]), "methadone": (520, [42, 23, 23, 19, 12])}


def trial(arms=tuple(TRIAL)):
    rows = []
    for arm in arms:
        started, dropouts = TRIAL[arm]
        rows += [(arm, 28 * month, 1) for month in np.repeat(range(1, 6), dropouts)]
        rows += [(arm, 140, 0)] * (started - sum(dropouts))
    return pd.DataFrame(rows, columns=["arm", "days", "left"])
