"""Only the owner gets into the embedded server and the local cluster, and Prefect learns little."""

import asyncio
import json
import stat

import httpx
import pytest
from distributed import Security
from distributed.comm import connect as dask_connect
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

from nsca.config import RunSettings
from nsca.flows.runtime import home
from nsca.flows.runtime.cluster import Cluster
from nsca.flows.runtime.server import ui_address
from tests.support.commands import until
from tests.support.files import database, truncate


@pytest.mark.parametrize(
    ("method", "path"),
    [("POST", "artifacts/filter"), ("POST", "deployments/"), ("GET", "admin/settings")],
)
def test_the_embedded_server_answers_no_stranger(server, method, path):
    assert httpx.request(method, f"{server}/api/{path}", trust_env=False).status_code == 401


def test_a_stranger_gets_no_events(server):
    with connect(f"ws{server[4:]}/api/events/out", subprotocols=["prefect"], proxy=None) as socket:
        socket.send(json.dumps({"type": "auth", "token": None}))
        with pytest.raises(ConnectionClosed):
            socket.recv(30)


def test_the_printed_address_holds_no_secret_and_a_wrong_one_gives_none(server):
    address, token = ui_address(server), home.read(home.TOKEN)
    assert (token in address, home.secret().partition(":")[2] in address) == (True, False)
    assert "prefect-password" in httpx.get(address, trust_env=False).text
    for wrong in ("", token[:-1]):
        answer = httpx.get(address.replace(token, wrong), trust_env=False)
        assert (answer.status_code, "`nsca ui` prints the current one" in answer.text) == (
            403,
            True,
        )


def test_the_servers_files_are_its_owners_alone(server):
    paths = (home.folder() / name for name in (home.SECRET, home.TOKEN, home.LOG, home.HISTORY))
    assert [stat.S_IMODE(path.stat().st_mode) for path in paths] == [0o600, 0o600, 0o600, 0o700]


@pytest.mark.slow
def test_the_local_cluster_answers_only_those_who_hold_its_key():
    async def is_answered(address, security):
        try:
            comm = await dask_connect(address, 1, **security.get_connection_args("client"))
        except (OSError, RuntimeError):
            return False
        await comm.close()
        return True

    with Cluster(workers=1).client(RunSettings(), ()) as c:
        info = c.scheduler_info()
        ((address, worker),) = info["workers"].items()
        for each in (info["address"], address, worker["nanny"]):
            assert asyncio.run(is_answered(each, c.security))
            assert not asyncio.run(is_answered(each, Security.temporary()))
            assert not asyncio.run(is_answered(each.replace("tls", "tcp"), Security()))
        for server in (info, worker):
            url = f"http://127.0.0.1:{server['services']['dashboard']}"
            for page in ("health", "metrics", "json/identity.json", "info/main/workers.html"):
                assert httpx.get(f"{url}/{page}", trust_env=False).status_code == 404


def test_prefect_gets_only_paths_below_the_input(run, history, tmp_path):
    folder = database(tmp_path / "Jane Roe/ward", ["a", "b"]).parent
    truncate(folder / "ward/b.dat")
    (folder / "ward/a.txt").write_text("1 2\n" * 5000)
    (folder / "sheet.csv").write_text("record,subject,name\na,S1,Jane Roe\n")
    assert run("--subjects", folder / "sheet.csv", input=folder).status == 1
    until(lambda: "Finished in state" in history.logs(), 30)
    told = str([history.flow_run, history.task_runs(), history.query("artifacts"), history.logs()])
    assert ("ward/b.hea" in told, "Roe" in told) == (True, False)
    assert str(tmp_path) not in str(history.query("artifacts"))
