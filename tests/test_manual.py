"""The manual's commands and the notebooks, run as a reader would run them."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

import campaign
from campaign import analyses
from campaign.analyses import catalogue
from campaign.analyses.schema import json_schema

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.fixture(autouse=True)
def _on_path(monkeypatch):
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)


def execute(name, folder):
    """Everything that the notebook shows."""
    book = nbformat.read(ROOT / "notebooks" / f"{name}.ipynb", as_version=4)
    NotebookClient(book, timeout=800, resources={"metadata": {"path": folder}}).execute()
    return json.dumps([cell.get("outputs") for cell in book.cells])


@pytest.mark.cfast
@pytest.mark.long
def test_the_tutorial(tmp_path):
    subprocess.run(
        ["bash", "-ec", "".join(blocks("docs/tutorial.md", "sh"))], cwd=tmp_path, check=True
    )
    results = json.loads((tmp_path / "hall/results.json").read_text())["analyses"]
    assert results["visibility"]["pf"] == pytest.approx(0.671, abs=0.01)
    assert results["toxicity"]["pf"] == pytest.approx(1.22e-7, rel=0.15)
    assert (tmp_path / "hall/study.campaign/report.html").exists()
    assert "{{" not in next((tmp_path / "hall/decks/fire").glob("*.in")).read_text()


@pytest.mark.cfast
@pytest.mark.long
def test_the_first_two_notebooks(tmp_path):
    first = execute("1-first-campaign", tmp_path)
    assert first.count("image/png") == 2 and "DO NOT RELY" not in first
    assert "FED 0.1: pf" in execute("2-store-and-thresholds", tmp_path)


@pytest.mark.cfast
@pytest.mark.long
def test_the_cluster_notebook(tmp_path, slurm):
    (tmp_path / "cluster.toml").write_text('scheduler = "slurm"\ninterface = "lo"\nmax_jobs = 2')
    shown = execute("3-cluster-and-dashboard", tmp_path)
    assert "#SBATCH" in shown and "ssh -N -L" in shown and "visibility: pf = 0.6" in shown


@pytest.mark.cfast
@pytest.mark.long
def test_the_papers_notebook(tmp_path, example):
    """It finds three of its five campaigns finished, since other tests need the very same."""
    method = {f"analyses.{name}.method": "mls" for name in ("visibility", "toxicity")}
    for name, changes in {"assembly-room": method, "roof-vent": None, "smoke-field": None}.items():
        example(name, changes).directory.parent.rename(tmp_path / name)
    shown = execute("4-the-papers", tmp_path)
    assert shown.count("image/png") == 5 and "DO NOT RELY" not in shown


def test_an_analysis_is_one_folder_and_one_line(study, tmp_path, monkeypatch):
    (tmp_path / "nominal").mkdir()
    for name, code in zip(
        ("analysis", "section"), blocks("docs/architecture.md", "python"), strict=True
    ):
        (tmp_path / "nominal" / f"{name}.py").write_text(code)
    monkeypatch.setattr(analyses, "__path__", [*analyses.__path__, str(tmp_path)])
    monkeypatch.setitem(catalogue.KINDS, "nominal", "Nominal")
    path = study("""
        variables.x = { distribution = "uniform", lower = 0, upper = 4 }
        models.m = { solver = "expression", inline = false, outputs = { y = "x ** 3" } }
        analyses.a = { kind = "nominal", response = "m.y" }
    """)
    done = campaign.run(path)
    assert done.results["analyses"]["a"]["value"] == 8 and "a: m.y = 8" in done.summary()
    page = done.report().read_text("utf-8")
    assert "a: nominal value" in page and "Every input is at its median." in page
    assert "a,value,8" in (done.export()[0].with_name("results.csv")).read_text("utf-8")
    assert '{"const": "nominal"}' in json.dumps(json_schema())


@pytest.mark.parametrize("file", PAGES, ids=lambda file: file.name)
def test_links_lead_somewhere(file):
    links = re.findall(r"\]\((?!https?:)([^)#]*)(?:#[^)]*)?\)", file.read_text("utf-8"))
    assert [link for link in links if not (file.parent / link).exists()] == []


@pytest.mark.parametrize("file", PAGES, ids=lambda file: file.name)
def test_the_tests_that_a_page_names_exist(file):
    named = re.findall(r"(?<![\w/])tests/[\w/.-]*\w", file.read_text("utf-8"))
    assert [path for path in named if not (ROOT / path).exists()] == []
