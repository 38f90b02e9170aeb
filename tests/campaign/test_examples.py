import pytest
from rig import cli

from campaign.cli import EXAMPLES

NAMES = sorted(path.parent.name for path in EXAMPLES.glob("*/study.toml"))


def test_init_lists_the_examples_and_overwrites_nothing(tmp_path):
    assert [line.split()[0] for line in cli("init").stdout.splitlines()] == NAMES
    assert 'Did you mean "assembly-room"' in cli("init", "asembly-room", status=2).text
    (tmp_path / "study.toml").write_text("mine")
    assert "already exists" in cli("init", "assembly-room", tmp_path, status=2).text
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]


@pytest.mark.cfast
@pytest.mark.parametrize("name", NAMES)
def test_each_example_passes_its_check_without_a_warning(tmp_path, name):
    cli("init", name, tmp_path)
    text = cli("check", "study.toml", cwd=tmp_path).text
    assert text.endswith("The study is in order.\n") and "Warning" not in text, text
    assert not (tmp_path / "study.campaign").exists()


@pytest.mark.cfast
def test_the_assembly_room_meets_its_reference_with_few_runs(example):
    """The reference is 256 CFAST runs, interpolated and sampled 400,000 times."""
    done = example("assembly-room")
    results = done.results["analyses"]
    assert done.results["trustworthy"]
    assert results["visibility"]["pf"] == pytest.approx(0.671, abs=0.01)
    assert results["toxicity"]["pf"] == pytest.approx(1.22e-7, rel=0.15)
    assert done.runs("fire").sizes["run"] <= 45


@pytest.mark.cfast
def test_cfasts_own_words_come_before_any_campaign(tmp_path):
    cli("init", "assembly-room", tmp_path)
    deck = tmp_path / "room.in"
    deck.write_text(deck.read_text().replace("WIDTH = 20", "WIDHT = 20"))
    text = cli("run", "study.toml", cwd=tmp_path, status=2).text
    assert "study.toml: models.fire" in text and "WIDHT" in text
    assert not (tmp_path / "study.campaign").exists()
