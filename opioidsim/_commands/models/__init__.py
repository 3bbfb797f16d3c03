"""`models`: what are a model's states, flows, parameters and scenarios?"""

from typing import Annotated

from opioidsim._calls import shared
from opioidsim._calls.arguments import Option
from opioidsim._calls.command import Parts, command
from opioidsim._calls.perform import Execution, perform
from opioidsim._result import Result
from opioidsim._study.options import ModelChoice


def _parts() -> Parts:
    from . import compute, report

    return Parts(compute.ModelsRecord, compute.compute, report.page)


@command(_parts, order=130)
def models(
    model: Annotated[ModelChoice | None, Option("MODEL", "A model's name, or your .py file.")] = None,
    *,
    region: shared.Region = None,
    params: shared.Params = None,
    out: shared.Out = None,
    force: shared.Force = False,
) -> Result:
    """List the models, or describe one: its states, flows, parameters and scenarios."""
    from .compute import compute, resolve

    return perform(Execution(out, force), compute, resolve(model, region, params))
