import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy.integrate import quad

import campaign
from workers import solvers
from workers.inputs.errors import InputError

PAGE = Path(__file__).parents[3] / "docs" / "solvers" / "plugins.md"


def install(site, entry_points, modules):
    """What pip leaves in site-packages."""
    info = site / "my_solvers-1.0.dist-info"
    info.mkdir(parents=True)
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: my-solvers\nVersion: 1.0\n")
    lines = [f"{name} = {target}" for name, target in entry_points.items()]
    (info / "entry_points.txt").write_text("\n".join([f"[{solvers.GROUP}]", *lines]))
    for name, source in modules.items():
        (site / name).write_text(source)


def test_the_manuals_example_runs(study, tmp_path):
    files = dict(re.findall(r"`([\w.]+)`:\n\n```\w+\n(.*?)```", PAGE.read_text(), re.DOTALL))
    points = tomllib.loads(files["pyproject.toml"])["project"]["entry-points"][solvers.GROUP]
    install(tmp_path / "site", points, {"my_solvers.py": files["my_solvers.py"]})
    path = study(files["study.toml"])
    command = [sys.executable, "-m", "campaign", "run", path, "--workers", "1"]
    subprocess.run(command, env=os.environ | {"PYTHONPATH": str(tmp_path / "site")}, check=True)

    zarr = path.with_suffix(".campaign") / "results.zarr"
    fire, escape = (xr.open_zarr(zarr, group=name) for name in ("fire", "escape"))
    filling = quad(lambda z: 200 / (0.06 * z ** (5 / 3)), 2, 4)[0]
    np.testing.assert_allclose(fire["aset"], filling / fire["hrr"] ** (1 / 3))
    np.testing.assert_allclose(escape["rset"], 30 / escape["speed"], rtol=1e-5)
    # Results can be read where the plug-in is not installed.
    assert campaign.open(zarr.parent).results["trustworthy"]


@pytest.mark.parametrize(
    ("name", "message"),
    [("broken", "does not load"), ("plain", "must derive from"), ("plane", 'mean "plain"')],
)
def test_a_faulty_plug_in_is_named(name, message, tmp_path, monkeypatch):
    install(tmp_path, {"broken": "not_installed:Solver", "plain": "pathlib:Path"}, {})
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(InputError, match=message):
        solvers.find(name)
