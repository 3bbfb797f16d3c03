"""`replicate`: do we get the papers' results?"""

from typing import Annotated

from opioidsim._calls import shared
from opioidsim._calls.arguments import Option
from opioidsim._calls.command import Parts, command
from opioidsim._calls.perform import Execution, perform
from opioidsim._result import Result
from opioidsim._study.options import Parameters


def _parts() -> Parts:
    from . import compute, report

    return Parts(compute.ReplicateRecord, compute.compute, report.page)


@command(_parts, order=120)
def replicate(
    model: Annotated[str | None, Option("MODEL", "A model that ships; by default all.")] = None,
    *,
    params: Annotated[
        Parameters | None, Option("FILE", "For source2022: its authors' posterior sample.")
    ] = None,
    out: shared.Out = None,
    force: shared.Force = False,
) -> Result:
    """Compute the papers' published results, and set them beside ours.

    It covers one model, or all, and sets the effect of policies beside a later trial's. For source2022,
    `params` takes the authors' posterior sample and adds the paper's intervals. The verdict is fail (exit
    status 1) if a figure is outside its tolerance.
    """
    from .compute import compute, resolve

    return perform(Execution(out, force), compute, resolve(model, params))
