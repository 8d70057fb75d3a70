"""`warranty ui` as a real process, driven through the API that its web page uses."""

import json
from contextlib import contextmanager
from dataclasses import dataclass
from urllib.request import ProxyHandler, Request, build_opener

from tests.system.processes import WARRANTY, Started, free_port, started, wait_for

_RUNS = "{ runsOrError { ... on Runs { results { runId jobName status tags { key value } } } } }"
_ASSETS = "{ assetNodes { assetKey { path } } }"
_LAUNCH = """mutation($params: ExecutionParams!) {
    launchRun(executionParams: $params) { __typename ... on LaunchRunSuccess { run { runId } } } }"""
_BACKFILL = """mutation($params: LaunchBackfillParams!) {
    launchPartitionBackfill(backfillParams: $params) { ... on LaunchBackfillSuccess { backfillId } } }"""
_BACKFILL_STATUS = """query($id: String!) {
    partitionBackfillOrError(backfillId: $id) { ... on PartitionBackfill { status } } }"""


@dataclass
class Ui:
    process: Started
    url: str

    def ask(self, query, **variables):
        body = json.dumps({"query": query, "variables": variables}).encode()
        request = Request(f"{self.url}/graphql", body, {"Content-Type": "application/json"})
        with build_opener(ProxyHandler({})).open(request, timeout=300) as response:
            (answer,) = json.load(response)["data"].values()
        return answer

    def runs(self):
        """Oldest first, each with its tags among its keys."""
        runs = reversed(self.ask(_RUNS)["results"])
        return [run | {tag["key"]: tag["value"] for tag in run["tags"]} for run in runs]

    def wait_for(self, condition):
        return wait_for(condition, self.process, every=1)

    def finished_runs(self, count, **wanted):
        def found():
            runs = [run for run in self.runs() if wanted.items() <= run.items()][:count]
            return (
                len(runs) == count and all(run["status"] in ("SUCCESS", "FAILURE") for run in runs) and runs
            )

        return self.wait_for(found)

    def launch(self, month):
        job = {"repositoryLocationName": "warranty", "repositoryName": "__repository__"}
        params = {
            "selector": job | {"jobName": "publish_months"},
            "executionMetadata": {"tags": [{"key": "dagster/partition", "value": month}]},
        }
        return self.ask(_LAUNCH, params=params)["run"]["runId"]

    def backfill(self, months):
        """As "Materialize all" does. Returns the final status."""
        params = {
            "partitionNames": months,
            "assetSelection": [node["assetKey"] for node in self.ask(_ASSETS)],
        }
        backfill = self.ask(_BACKFILL, params=params)["backfillId"]

        def ended():
            status = self.ask(_BACKFILL_STATUS, id=backfill)["status"]
            return status != "REQUESTED" and status

        return self.wait_for(ended)


@contextmanager
def running_ui(config_file, program=WARRANTY, **options):
    port = free_port()
    command = [program, "ui", "--port", port, "--config", config_file]
    with started(command, config_file.parent / f"ui-{port}.log", **options) as process:
        wait_for(lambda: "Dagster is at" in process.output, process)
        yield Ui(process, f"http://127.0.0.1:{port}")
