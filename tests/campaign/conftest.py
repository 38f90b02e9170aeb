import pytest
from rig import Rig

import campaign


@pytest.fixture
def rig(tmp_path):
    made = Rig(tmp_path / "a fire's $HOME; é")  # Every script must quote its paths.
    yield made
    made.close()


@pytest.fixture(scope="session")
def uninterrupted(tmp_path_factory):
    """The rig's results with one worker and no mishap."""
    return campaign.run(Rig(tmp_path_factory.mktemp("plain")).study, workers=1).results
