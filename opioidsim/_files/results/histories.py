"""`histories.parquet` and `persons.parquet`, written a batch of lives at a time."""

from pathlib import Path
from typing import Literal, Self

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from compartmental import InputError
from compartmental.engines.setup import Setup
from microsim.records.histories import joined
from microsim.records.recorder import Spells

HISTORIES, PERSONS = "histories.parquet", "persons.parquet"
Wanted = int | Literal["all"] | None


def wanted_histories(choice: object) -> Wanted:
    """What `--histories` asks for: a number of people, "all", or None."""
    if choice is None:
        return None
    text = str(choice).strip().lower()
    if text == "all":
        return "all"
    if not (text.isdecimal() and len(text) < 19 and int(text) > 0):
        raise InputError(f"--histories is '{choice}'. Give a whole number of people, 1 or more, or 'all'.")
    return int(text)


def spell_table(setup: Setup, spells: Spells) -> pa.Table:
    """Columns `person, state, start, end, exit`, in names and years. `.to_pandas()` gives a DataFrame."""
    exits = pa.array(["", *setup.layout.flows])  # STILL_THERE is −1
    return pa.table(
        {
            "person": spells.person,
            "state": pa.array(setup.layout.states).take(spells.state),
            "start": setup.times[spells.start],
            "end": setup.times[spells.end],
            "exit": exits.take(spells.flow + 1),
        }
    )


class HistoryWriter:
    """Writes in `folder` during a `with` block. Draws and replicates are given from 0, and stored from 1."""

    def __init__(self, folder: Path, setup: Setup) -> None:
        self.folder, self.setup = folder, setup
        self.files: dict[str, pq.ParquetWriter] = {}

    def __enter__(self) -> Self:
        self.add_spells("", 0, 0, joined())  # so that a sample of nobody still has its file
        return self

    def __exit__(self, *_: object) -> None:
        for file in self.files.values():
            file.close()

    def add_spells(self, scenario: str, draw: int, replicate: int, lives: Spells) -> None:
        """Append a batch from `microsim.records.histories.Lives`."""
        self._add(HISTORIES, scenario, draw, replicate, spell_table(self.setup, lives))

    def add_persons(self, scenario: str, draw: int, replicate: int, traits: pd.DataFrame) -> None:
        """Append a row for each recorded person."""
        table = pa.Table.from_pandas(traits, preserve_index=False).replace_schema_metadata()
        self._add(PERSONS, scenario, draw, replicate, table)

    def _add(self, name: str, scenario: str, draw: int, replicate: int, table: pa.Table) -> None:
        labels = {"scenario": scenario, "draw": draw + 1, "replicate": replicate + 1}
        for place, (label, value) in enumerate(labels.items()):
            table = table.add_column(place, label, pa.repeat(value, len(table)))
        if name not in self.files:
            self.files[name] = pq.ParquetWriter(
                self.folder / name,
                table.schema,
                compression="zstd",
                use_dictionary=[column for column in table.column_names if column != "person"],
                column_encoding={"person": "DELTA_BINARY_PACKED"},
            )
        if len(table):
            self.files[name].write_table(table)
