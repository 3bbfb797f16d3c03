"""Checking the models against their papers."""

from opioidsim._api.registry import File, command
from opioidsim._perform import perform
from opioidsim._result import Result


@command
def replicate(
    model: str | None = None, *, params: File | None = None, out: File | None = None, force: bool = False
) -> Result:
    """Compute the papers' published results, and set them beside ours.

    It covers one published model, or all four. For source2022, `params` takes the authors' posterior sample
    and adds the paper's intervals. The verdict is fail (exit status 1) if a figure is outside its tolerance.
    """
    return perform("replicate", locals())
