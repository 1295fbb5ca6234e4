"""Looking at a Prefect server from outside."""

from base64 import b64encode

import httpx


class Api:
    """The Prefect API of a running server. ``ui`` is the address that a command printed."""

    def __init__(self, url, password=None, ui=None):
        self.url, self.password, self.ui = url, password, ui

    def post(self, path, **body):
        return self._request("POST", path, json=body)

    def get(self, path):
        return self._request("GET", path)

    def _request(self, method, path, **options):
        secret = b64encode((self.password or "").encode()).decode()
        headers = {"Authorization": f"Basic {secret}"} if self.password else {}
        url = f"{self.url}/api/{path}"
        answer = httpx.request(method, url, headers=headers, trust_env=False, timeout=60, **options)
        return answer.raise_for_status().json()

    def flow_runs(self, store, *kinds):
        runs = self.post(
            "flow_runs/filter",
            sort="EXPECTED_START_TIME_ASC",
            flow_runs={"state": {"type": {"any_": kinds}}},
        )
        return [run for run in runs if run["parameters"].get("store") == str(store)]

    def task_runs(self, flow_run):
        return self.post("task_runs/filter", flow_runs={"id": {"any_": [flow_run["id"]]}})

    def deployment(self, identity):
        return self.post("deployments/filter", deployments={"id": {"any_": [identity]}})[0]
