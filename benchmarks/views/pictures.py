"""The pictures of the README and of docs/how-to/plots-and-report.md: `python -m benchmarks.views.pictures`."""

import io
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure
from PIL import Image

import jaxdag
from benchmarks.views.browser import chromium
from jaxdag import plot

ROOT = Path(__file__).parents[2]
CHAMBER = ROOT / "examples" / "causal_chamber"


def save(png: bytes, name: str) -> None:
    """With a palette, which makes the file a third of the size."""
    path = ROOT / "docs" / "images" / f"{name}.png"
    path.parent.mkdir(parents=True, exist_ok=True)
    image = Image.open(io.BytesIO(png)).convert("RGB")
    image.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(path, optimize=True)
    print(f"{path.relative_to(ROOT)}: {path.stat().st_size / 1000:.0f} kB")


def rendered(figure: Figure, dpi: int) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi)
    return buffer.getvalue()


def against_truth(posterior: jaxdag.Posterior) -> bytes:
    figure, ax = plt.subplots(figsize=(8.4, 5.1), layout="constrained")
    figure.get_layout_engine().set(h_pad=0.12)
    plot.network(posterior, truth=pd.read_csv(CHAMBER / "edges.csv"), ax=ax)
    ax.set_title(f"A light tunnel: the network from {len(posterior.datasets)} experiments, against the known graph")
    return rendered(figure, 190)


def panels(posterior: jaxdag.Posterior) -> bytes:
    figure, axes = plt.subplots(1, 2, figsize=(11, 5), layout="constrained")
    for dataset, ax in zip(["uniform_red_strong", "uniform_reference"], axes, strict=True):
        plot.network(posterior, dataset, ax=ax)
    return rendered(figure, 140)


def report(posterior: jaxdag.Posterior) -> bytes:
    """The page from its top to the end of the network."""
    with tempfile.TemporaryDirectory() as folder, chromium() as browser:
        path = Path(folder) / "report.html"
        posterior.report(path, conflicts=True)
        page = browser.new_page(viewport={"width": 1120, "height": 800}, device_scale_factor=1.25)
        page.goto(path.as_uri())
        height = page.locator("#meanings").bounding_box()["y"] - 10
        return page.screenshot(full_page=True, clip={"x": 0, "y": 0, "width": 1120, "height": height})


def main() -> None:
    posterior = jaxdag.fit(sorted(CHAMBER.glob("uniform_*.csv")), method="adaptive")
    posterior.consensus()
    save(against_truth(posterior), "chamber")
    save(panels(posterior), "plots")
    save(report(posterior), "report")


if __name__ == "__main__":
    main()
