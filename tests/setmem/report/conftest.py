from html.parser import HTMLParser

import numpy as np
import pytest

import setmem


class Page(HTMLParser):
    """A report as a browser would parse it."""

    def __init__(self, path):
        super().__init__()
        self.elements, self.texts, self._open = [], [], []
        self.feed(path.read_text(encoding="utf-8"))
        self.text = " ".join(text for name, text in self.texts if name != "style")

    def handle_starttag(self, name, attributes):
        self.elements.append((name, dict(attributes)))
        self._open.append(name)

    def handle_data(self, text):
        self.texts.append((self._open[-1] if self._open else "", text))

    def within(self, wanted):
        return [text for name, text in self.texts if name == wanted and text.strip()]

    def pictures(self):
        return [attributes["aria-label"] for name, attributes in self.elements if name == "svg"]


@pytest.fixture
def report(tmp_path):
    def write(*arguments, **options):
        setmem.write_report(tmp_path / "report.html", *arguments, **options)
        return Page(tmp_path / "report.html")

    return write


@pytest.fixture(scope="session")
def simulate():
    def simulate(seed, offset=0.0, rows=400):
        random = np.random.default_rng(seed)
        u = random.uniform(-1, 1, rows)
        y = 2 * np.roll(u, 1) + 1 + random.uniform(-0.1, 0.1, rows)
        y[200:220] += offset
        return {"t": 0.5 * np.arange(rows), "u": u, "y": y, "z": random.uniform(-0.1, 0.1, rows)}

    return simulate


@pytest.fixture(scope="session")
def monitor(simulate):
    relations = {
        "quiet": {"formula": "z ~ 1", "noise": 0.1},
        "plant": {"formula": "y ~ u[-1] + 1", "noise": 0.1},
    }
    faults = {"both": ["quiet", "plant"], "sensor": ["plant"]}
    return setmem.calibrate({"time": "t", "relations": relations, "faults": faults}, simulate(0))
