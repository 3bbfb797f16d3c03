from functools import partial

from validation.models.checks import ModelChecks
from .replication import briggs_hiv, sick_sicker

TEXTBOOK = (
    ModelChecks("briggs-hiv", briggs_hiv, ("two-drugs",)),
    *(
        ModelChecks(name, partial(sick_sicker, name), ("A", "B", "AB"))
        for name in ("sick-sicker", "sick-sicker-by-age")
    ),
)
