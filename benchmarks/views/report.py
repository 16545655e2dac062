"""The report's size, and the time to write and to open it: `python -m benchmarks.views.report`."""

import tempfile
import time
import warnings
from pathlib import Path

import pandas as pd

import jaxdag
from benchmarks.views.browser import chromium
from jaxdag.simulation import simulate

RESULTS = Path(__file__).parents[1] / "results" / "report.csv"
# Variables, datasets and the options of `fit`. Stopping early leaves more uncertain edges, and so a larger report.
STUDIES = [(20, 20, {}), (100, 20, {}), (1000, 5, {"chains": 4, "warmup": 4, "sweeps": 4})]


def measure(variables: int, datasets: int, effort: dict[str, int], path: Path) -> dict[str, float]:
    study = jaxdag.read(simulate(variables, datasets).datasets)
    start = time.process_time()
    posterior = jaxdag.fit(study, **effort)
    fitted = time.process_time()
    posterior.consensus()  # its refits are measured with the other checks
    checked = time.process_time()
    posterior.report(path)
    written = time.process_time()
    with chromium() as browser:
        page = browser.new_page()
        session = page.context.new_cdp_session(page)
        session.send("Performance.enable", {"timeDomain": "threadTicks"})
        page.goto(path.as_uri())
        metrics = {each["name"]: each["value"] for each in session.send("Performance.getMetrics")["metrics"]}
    return {
        "variables": variables,
        "datasets": datasets,
        "megabytes": path.stat().st_size / 1e6,
        "cpu_seconds_to_write": written - checked,
        "share_of_fit": (written - checked) / (fitted - start),
        "cpu_seconds_to_open": metrics["TaskDuration"],
    }


def main() -> None:
    warnings.simplefilter("ignore", jaxdag.JaxdagWarning)
    with tempfile.TemporaryDirectory() as folder:
        table = pd.DataFrame(measure(*study, Path(folder) / "report.html") for study in STUDIES).round(3)
    table.to_csv(RESULTS, index=False)
    print(table.to_string(index=False))


if __name__ == "__main__":
    main()
