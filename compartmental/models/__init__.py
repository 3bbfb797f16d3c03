"""The published models. Each module, or folder, declares one as `MODEL`."""

from importlib import import_module

from compartmental.errors import pick
from compartmental.language.vocabulary import Model

NAMES = ("opym2023", "chen2019", "pitt2018", "source2022")


def published_model(name: str) -> Model:
    module = pick("model", name, {each: f"{__name__}.{each}" for each in NAMES})
    model: Model = import_module(module).MODEL
    return model
