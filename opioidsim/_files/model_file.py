"""A user's own model, from a Python file."""

import sys
import traceback
from pathlib import Path
from types import ModuleType

from compartmental import InputError, Model
from compartmental.engines.layout import layout_of
from compartmental.engines.setup import checked_scenario
from .neighbours import importing_beside
from .text import read_text

_LARGEST = 5_000_000


def read_source(path: Path) -> str:
    return read_text(path, _LARGEST)


def model_from(source: str, path: Path) -> Model:
    """Run the file, and return the one `Model` that it makes, or the one called `MODEL`."""
    module = ModuleType("_opioidsim_user_model")
    module.__file__ = str(path)
    # Dataclasses look their module up while they are made. Afterwards it must not be found, so that
    # its functions travel to workers by value.
    sys.modules[module.__name__] = module
    try:
        with importing_beside(path, source):
            exec(compile(source, str(path), "exec"), vars(module))
    except SyntaxError as error:
        where = error.filename if error.filename and Path(error.filename).is_file() else path
        raise InputError(f"{where}, line {error.lineno}: {error.msg}. Correct the Python there.") from None
    except (Exception, SystemExit) as error:
        lines = [at.lineno for at in traceback.extract_tb(error.__traceback__) if at.filename == str(path)]
        cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}."
        raise InputError(f"{path}, line {lines[-1] if lines else 1}: {cause}") from error
    finally:
        del sys.modules[module.__name__]
    found = {id(value): value for value in vars(module).values() if isinstance(value, Model)}
    model = vars(module).get("MODEL", next(iter(found.values())) if len(found) == 1 else None)
    if not isinstance(model, Model):
        raise InputError(f"{path} declares {len(found)} models. Name the one to run: MODEL = Model(...).")
    try:
        layout_of(model)
        for scenario in model.scenarios:
            checked_scenario(model, scenario)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return model
