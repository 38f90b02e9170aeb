"""Peak memory of a field analysis of 50 runs x 100 steps x 100,000 cells, read from Zarr.

    python benchmarks/field.py

The slices are 2 GB as they stand. They are rounded to 8 bits, so the store is far smaller.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import xarray as xr

from campaign.analyses.catalogue import load
from campaign.analyses.evidence import Evidence
from campaign.driver import rounds
from campaign.driver.loop import add_rows, group_for
from campaign.reliability.samples import draw
from storage.directory import Directory
from storage.results import Outcome, Result
from storage.runs import Status
from storage.store import Writer
from workers.runtime import outputs

RUNS, TIME, Y, X = 50, np.arange(100.0) * 3, np.arange(250) / 5, np.arange(400) / 5
LIMIT = 2e9
STUDY = """
[variables]
growth = { distribution = "normal", mean = 300, sd = 40, lower = 100 }
soot = { distribution = "lognormal", mean = 0.05, sd = 0.01 }
spread = { distribution = "uniform", lower = 20, upper = 40 }

[models.fire]    # It is never run: `write` stands in for its output.
solver = "command"
command = ["true", "{{ growth }}", "{{ soot }}", "{{ spread }}"]
output = "none"
time_step = 3

[analyses.smoke]
kind = "field"
model = "fire"
design = "stored"
samples = 100
untenable = { smoke = 0.1 }
"""


def write(folder: Path) -> None:
    study, _ = load(folder / "study.toml")
    model, writer = study.model("fire"), Writer(Directory.create(folder / "campaign"))
    name, x = group_for(writer, study, model), draw(study.space, RUNS, "latin-hypercube", 1)
    add_rows(writer, name, model, x, 0)
    for key, growth, soot, spread in zip(model.keys(x), *x.values(), strict=True):
        plume = np.exp(-np.hypot(X - 30, Y[:, None] - 20) / spread).astype(np.float32)
        smoke = np.multiply.outer((20 * soot * (TIME / growth) ** 2).astype(np.float32), plume)
        smoke = (smoke.view(np.uint32) & 0xFFFF0000).view(np.float32)
        dataset = xr.Dataset({"smoke": (("time", "y", "x"), smoke)}, {"time": TIME, "y": Y, "x": X})
        result = Result(name, [Outcome(key, Status.DONE)], outputs.stored(dataset, x))
        writer.groups[name].ingest([result])


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "study.toml").write_text(STUDY)
        writing = multiprocessing.Process(target=write, args=(folder,))
        writing.start()
        writing.join()
        study, started = load(folder / "study.toml")[0], time.process_time()
        evidence = Evidence(study, rounds.reader(Directory.open(folder / "campaign")))
        step = rounds.advance(evidence, "smoke", {})
        disk = sum(path.stat().st_size for path in folder.rglob("*"))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak *= 1 if sys.platform == "darwin" else 1024
    raw = 4 * RUNS * TIME.size * Y.size * X.size
    print(*study.analyses["smoke"].summary(step.result), sep="\n")
    print(f"Slices {raw / 1e9:.1f} GB, on disk {disk / 1e9:.2f} GB")
    print(f"CPU {time.process_time() - started:.0f} s")
    print(f"Peak memory {peak / 1e9:.2f} GB: {peak / raw:.2f} of the slices")
    sys.exit(peak > LIMIT or not step.trustworthy)


if __name__ == "__main__":
    main()
