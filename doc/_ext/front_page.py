"""Run the README's examples, and save the picture that they draw.

As a Sphinx extension it does so for the front page. Run as a script, it renews the
README's own copy.
"""

import doctest
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib import pyplot

DOC = Path(__file__).parents[1]


def draw(path: Path) -> None:
    matplotlib.use("agg")
    readme = (DOC.parent / "README.rst").read_text("utf-8")
    names: dict[str, Any] = {}
    exec(doctest.script_from_examples(readme), names)
    path.parent.mkdir(exist_ok=True)
    names["display"].figure_.savefig(path, metadata={"Software": None})
    pyplot.close("all")


def setup(app: Any) -> dict[str, bool]:
    app.connect("builder-inited", lambda _: draw(DOC / "generated" / "front_page.png"))
    return {"parallel_read_safe": True}


if __name__ == "__main__":
    draw(DOC / "_static" / "front_page.png")
