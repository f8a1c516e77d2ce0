"""Fails unless a Prometheus has data for every query of the dashboard and every metric of the alerts.

Usage: dashboard.py PROMETHEUS_URL [FURTHER_QUERY...]
"""

import json
import math
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import urlencode
from urllib.request import ProxyHandler, build_opener

DASHBOARD = Path(__file__).parent.parent / "deploy/grafana/dashboards/barc.json"


def ask(endpoint: str, **parameters: str) -> dict[str, Any]:
    url = f"{sys.argv[1]}/api/v1/{endpoint}?{urlencode(parameters)}"
    with build_opener(ProxyHandler({})).open(url, timeout=30) as reply:
        return dict(json.load(reply)["data"])


def dashboard_queries() -> Iterator[str]:
    """Each query as Grafana sends it when every variable is set to All."""
    dashboard = json.loads(DASHBOARD.read_text(encoding="utf-8"))
    values = {"__rate_interval": "20s"}
    for variable in dashboard["templating"]["list"]:
        values[variable["name"]] = variable["allValue"]
        yield re.sub(r"label_values\((\w+), (\w+)\)", r'\1{\2!=""}', variable["query"])
    for panel in dashboard["panels"]:
        for target in panel["targets"]:
            yield re.sub(r"\$(\w+)", lambda name: values[name[1]], target["expr"])


def alert_selectors() -> set[str]:
    """The series that the loaded alert rules read."""
    rules = [rule["query"] for group in ask("rules")["groups"] for rule in group["rules"]]
    if not rules:
        sys.exit("Prometheus has loaded no rules")
    return set(re.findall(r"\b(?:barc_\w+|up\b)(?:\{.*?\})?", " ".join(rules)))


def has_data(query: str) -> bool:
    return any(math.isfinite(float(series["value"][1])) for series in ask("query", query=query)["result"])


def main() -> None:
    queries = [*dashboard_queries(), *alert_selectors(), "sum(barc_locked_users) > 1", *sys.argv[2:]]
    if empty := [query for query in queries if not has_data(query)]:
        sys.exit("no data for:\n" + "\n".join(empty))
    print(f"all {len(queries)} queries have data")


if __name__ == "__main__":
    main()
