import pytest
from rig import Rig

import campaign


@pytest.fixture
def rig(tmp_path):
    made = Rig(tmp_path / "a fire's $HOME; é")  # Every script must quote its paths.
    yield made
    made.close()


@pytest.fixture(scope="session")
def uninterrupted(shared):
    """The rig's results with one worker and no mishap."""
    folder = shared("uninterrupted", lambda folder: campaign.run(Rig(folder).study, workers=1))
    return campaign.open(folder / "study.campaign").results
