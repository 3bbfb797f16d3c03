"""What a report is made of. All text is plain: the renderers escape it."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import TYPE_CHECKING, Literal, Self

if TYPE_CHECKING:
    import pandas as pd

    from .canvas import Canvas

Tone = Literal["plain", "note", "pass", "fail", "inconclusive"]


@dataclass(frozen=True)
class Heading:
    text: str
    _: KW_ONLY
    level: Literal[2, 3] = 2
    brief: bool = False


@dataclass(frozen=True)
class Text:
    """A paragraph. `brief` blocks are also shown in the terminal, and the answer `leads`."""

    text: str
    _: KW_ONLY
    tone: Tone = "plain"
    brief: bool = False
    leads: bool = False


@dataclass(frozen=True)
class Table:
    """Cells as they are to be shown. A `folded` table starts closed in the report, under its caption.

    A terminal shows no plots, so there each row gets a bar as long as its one of `bars`.
    """

    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    _: KW_ONLY
    caption: str = ""
    brief: bool = False
    folded: bool = False
    bars: Sequence[float] = ()

    @classmethod
    def from_columns(
        cls,
        columns: Mapping[str, Iterable[str]],
        *,
        caption: str = "",
        brief: bool = False,
        folded: bool = False,
        bars: Iterable[float] = (),
    ) -> Self:
        rows = list(zip(*columns.values(), strict=True))
        return cls(list(columns), rows, caption=caption, brief=brief, folded=folded, bars=list(bars))

    @property
    def letters(self) -> int:
        """About how wide it is, with headings wrapped and cells not."""
        return sum(
            2 + max(map(len, ["", *name.split(), *(row[i] for row in self.rows)]))
            for i, name in enumerate(self.columns)
        )

    @property
    def numeric(self) -> list[bool]:
        """Which columns to align right."""

        def is_number(cell: str) -> bool:
            return not any(
                letter.isalpha() for letter in cell.replace(" to ", "").replace("e-", "").replace("e+", "")
            )

        return [i > 0 and all(is_number(row[i]) for row in self.rows) for i in range(len(self.columns))]


@dataclass(frozen=True)
class Plot:
    """`draw` fills an empty canvas of `size` inches. `name` is what `Result.plot` takes.

    The one that `leads` a page is drawn a second time, for phones. A `flat` one shows nothing that the text
    does not say, so it is left off the page and can still be asked for.
    """

    name: str
    caption: str
    draw: Callable[["Canvas"], None]
    size: tuple[float, float] = (8.0, 3.8)
    leads: bool = False
    flat: bool = False


@dataclass(frozen=True)
class Picture:
    """A ready-made SVG."""

    svg: str
    caption: str


Block = Heading | Text | Table | Plot | Picture


@dataclass(frozen=True)
class Opening:
    """What a memo takes: the answer in a sentence or two, one ranked table and one picture."""

    answer: str
    table: Table | None = None
    picture: Plot | Picture | None = None
    tone: Tone = "plain"

    @property
    def blocks(self) -> list[Block]:
        table = self.table and replace(self.table, brief=True)
        picture = replace(self.picture, leads=True) if isinstance(self.picture, Plot) else self.picture
        return [Text(self.answer, tone=self.tone, brief=True, leads=True), *filter(None, [table, picture])]


@dataclass(frozen=True)
class Page:
    """Only `doubts`, which are reasons not to believe the answer, come before the opening."""

    title: str
    subtitle: str
    opening: Opening
    details: Sequence[Block]
    doubts: Sequence[Block] = ()

    @property
    def blocks(self) -> list[Block]:
        details = [block for block in self.details if not (isinstance(block, Plot) and block.flat)]
        return [*self.doubts, *self.opening.blocks, *details]

    @property
    def plots(self) -> dict[str, Plot]:
        return {
            block.name: block for block in (*self.opening.blocks, *self.details) if isinstance(block, Plot)
        }


def text_table(
    frame: "pd.DataFrame", *, caption: str = "", brief: bool = False, folded: bool = False
) -> Table:
    """A DataFrame of words, as it stands."""
    rows = frame.astype(object).where(frame.notna(), "").itertuples(index=False)
    headings = [str(name).replace("_", " ").capitalize() for name in frame.columns]
    cells = [[str(cell) for cell in row] for row in rows]
    return Table(headings, cells, caption=caption, brief=brief, folded=folded)
