"""What other users of a login node can reach: the dashboard, and nothing else."""

import re
import shutil
import stat
import urllib.error
import urllib.request

import psutil
import pytest
from distributed import Client, Security
from rig import until

import campaign
from campaign.cli import EXAMPLES
from workers.solvers.cfast import program


def listening(*processes):
    sockets = [c for p in processes for c in psutil.Process(p.pid).net_connections()]
    return {c.laddr for c in sockets if c.status == "LISTEN"}


def test_only_the_key_opens_the_scheduler_and_all_listens_on_loopback(rig, slurm):
    rig.set(hold_after=0)
    driver = rig.start("run", "study.toml", *rig.profile(max_jobs=1))
    rig.held(1)
    [script], [keys] = rig.directory.glob("jobs/*.sh"), rig.directory.glob("driver/keys-*")
    address = re.search(r"tls://127\.0\.0\.1:\d+", script.read_text())[0]
    assert stat.S_IMODE(keys.stat().st_mode) == 0o700
    assert {stat.S_IMODE(file.stat().st_mode) for file in keys.iterdir()} == {0o600}
    assert {address.ip for address in listening(driver, *rig.workers())} == {"127.0.0.1"}

    certificate, other = str(keys / "certificate.pem"), Security.temporary()
    strangers = [
        (address.replace("tls", "tcp"), None),
        (
            address,
            Security(
                tls_ca_file=certificate,
                tls_client_cert=other.tls_client_cert,
                tls_client_key=other.tls_client_key,
            ),
        ),
    ]
    for place, security in strangers:
        with pytest.raises(OSError):
            Client(place, security=security, timeout=2, set_as_default=False)
    own = Security(
        tls_ca_file=certificate, tls_client_cert=certificate, tls_client_key=str(keys / "key.pem")
    )
    with Client(address, security=own, set_as_default=False) as client:
        assert any("fire round 1" in str(keys) for keys in client.processing().values())

    dashboard = campaign.open(rig.directory).status["dashboard"].removesuffix("campaign")
    assert urllib.request.urlopen(f"{dashboard}health").status == 200
    for route in ("api/v1/get_workers", "proxy/1/127.0.0.1/status", "hardware", "lab"):
        with pytest.raises(urllib.error.HTTPError, match="404"):
            urllib.request.urlopen(dashboard + route)
    rig.cli("stop", rig.directory)
    assert not keys.exists()


def test_a_profile_turns_the_dashboard_off(rig):
    rig.set(hold_after=0)
    driver = rig.start("run", "study.toml", *rig.profile("local", dashboard=False, max_jobs=1))
    rig.held(1)
    assert len(listening(driver)) == len(listening(*rig.workers())) == 1
    assert campaign.open(rig.directory).status["dashboard"] is None
    assert "Dashboard" not in rig.output()


@pytest.mark.cfast
def test_the_campaign_page_shows_runs_estimates_and_live_smoke(rig, page):
    """Real CFAST, behind a script that lingers after it while the rig holds the runs."""
    shutil.copytree(EXAMPLES / "assembly-room", rig.folder, dirs_exist_ok=True)
    (rig.folder / "slow").write_text(
        f'#!/bin/sh\n"{program.find(None)}" "$@"\n'
        'while grep -q \'"round": 2, "groups"\' ../../../state.json; do sleep 0.5; done\n'
    )
    (rig.folder / "slow").chmod(0o755)
    changes = ("--set", "models.fire.executable=./slow", "--set", "name=<i>Hall</i>")
    rig.start("run", "study.toml", "--workers", 2, *changes)
    until(lambda: len(list(rig.directory.glob("inbox/*.live"))) and "Round 1, " in rig.output())
    errors = []
    page.on("pageerror", lambda error: errors.append(error))
    page.goto(campaign.open(rig.directory).status["dashboard"])
    page.get_by_text("<i>Hall</i>: running, round 2").wait_for()

    def column(source, name):
        data = f"Bokeh.documents[0].get_model_by_name('{source}').data.{name}"
        return page.evaluate(
            f"JSON.parse(JSON.stringify({data}, (k, v) => ArrayBuffer.isView(v) ? Array.from(v) : v))"
        )

    until(lambda: column("fed", "value"))
    assert column("runs", "model") == ["evacuation", "fire"] and column("runs", "running")[1] > 0
    assert 0.5 < column("history", "pf")[0] < 0.8 and column("history", "name")[0] == "visibility"
    assert max(column("optical_density", "value")[0]) > 0.1 and max(column("fed", "value")[0]) > 0.3
    page.screenshot(path=rig.folder.parent / "dashboard.png")
    assert not errors
