"""FDS models and recorded runs for the tests."""

import shutil
from pathlib import Path

from workers.inputs.settings import Origin
from workers.solver import Run
from workers.solvers.fds.solver import Fds

DATA = Path(__file__).parent / "data" / "fds"
BOX = """&HEAD CHID='box' /
&MESH IJK=8,8,8, XB=0,2,0,2,0,2 /
&TIME T_END=10 /
&REAC FUEL='PROPANE', SOOT_YIELD=0.05 /
&DEVC ID='smoke', QUANTITY='OPTICAL DENSITY', XYZ=1,1,1.9 /
&TAIL /
"""


def model(deck=BOX, files=None, **settings):
    """From a deck's text or bytes, and those of its other files."""
    texts = {"room.fds": deck, **(files or {})}
    data = {name: t.encode() if isinstance(t, str) else t for name, t in texts.items()}
    settings = {"template": "room.fds", "files": list(files or ()), **settings}
    return Fds.model_validate(settings, context=Origin(read=data.__getitem__))


def recorded(name, **settings):
    """The outputs of a recording, or of a folder, for the model of its own deck."""
    folder = DATA / name
    deck = (folder / "room.fds").read_text() if (folder / "room.fds").exists() else BOX
    return model(deck, **settings).read(Run({}, folder))


def copy(name, tmp_path):
    return shutil.copytree(DATA / name, tmp_path / "run")
