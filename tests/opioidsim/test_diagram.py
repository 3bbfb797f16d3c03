"""After changing a model or the drawing, redraw the manual's diagrams with `python <this file>`."""

from pathlib import Path
from xml.etree import ElementTree

import pytest

from compartmental import OVERDOSE, Flow, Model, Rate, State
from compartmental.models import NAMES, published_model
from opioidsim._report.diagram import flow_diagram

PAGES = Path(__file__).resolve().parents[2] / "docs" / "models"
SVG = "{http://www.w3.org/2000/svg}"


@pytest.mark.parametrize("name", NAMES)
def test_the_manuals_diagram_is_current_and_names_every_flow(name):
    model = published_model(name)
    drawn = flow_diagram(model)
    assert (PAGES / f"{name}.svg").read_text("utf-8") == drawn, __doc__
    assert f"({name}.svg)" in (PAGES / f"{name}.md").read_text("utf-8")
    titles = [title.text for title in ElementTree.fromstring(drawn).iter(f"{SVG}title")]
    assert {part.name for part in (*model.flows, *model.entries)} <= {
        n for t in titles for n in t.split(", ")
    }


@pytest.mark.parametrize("count", [1, 2, 45])
def test_any_number_of_states_gets_a_box_each_and_names_stay_text(count):
    names = [f"<b>&{i}" for i in range(count)]
    flows = [
        Flow(f"</g>{i}", a, b, Rate(1))
        for i, (a, b) in enumerate(zip(names, [*names[1:], OVERDOSE], strict=True))
    ]
    model = Model(
        "<chain>", start=0, end=1, states=[State(n, "</svg>") for n in names], flows=flows, initial={}
    )
    picture = ElementTree.fromstring(flow_diagram(model))
    assert len({(box.get("x"), box.get("y")) for box in picture.iter(f"{SVG}rect") if box.get("rx")}) == count
    assert len(list(picture.iter(f"{SVG}polygon"))) == count - 1
    assert set(names) <= {text.text for text in picture.iter(f"{SVG}text")}


if __name__ == "__main__":
    for each in NAMES:
        (PAGES / f"{each}.svg").write_text(flow_diagram(published_model(each)), "utf-8")
