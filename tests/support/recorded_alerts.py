"""What a Prometheus rule file makes of a recording of the product's own metrics, by promtool."""

import json
import re
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

import yaml

from agents.worker.metrics import Metrics, MetricsView


class Firing(NamedTuple):
    alert: str
    severity: str
    book: str | None
    minute: int  # at which it began


class Recording:
    """Scrapes, `every` so many minutes, of the metrics that the rule files read."""

    def __init__(self, every, *rule_files):
        self.every, self._count, self._series = every, 0, {}
        names = {n for path in rule_files for n in re.findall(r"tailwatch_\w+", path.read_text())}
        self._line = re.compile(rf"^((?:{'|'.join(names)})(?:{{.*}})?) (\S+)$", re.MULTILINE)

    def scrape(self, books, instruments=()):
        headlines = {book.book: book.risk[0].method for book in books}
        view = MetricsView(books, instruments, configured=headlines)
        text = Metrics(lambda: view).render().decode()
        for name, value in [('up{job="tailwatch"}', "1"), *self._line.findall(text)]:
            self._series.setdefault(name, {})[self._count] = value
        self._count += 1

    def firings(self, rule_file, severities=("warning", "critical")):
        """Each time that an alert of these severities began to fire."""
        step, end = f"{self.every}m", f"{self.every * (self._count - 1)}m"
        firing = 'ALERTS{alertstate="firing"}'
        began = f"{firing} unless {firing} offset {step}"
        inputs = [
            {"series": name, "values": " ".join(v.get(at, "stale") for at in range(self._count))}
            for name, v in self._series.items()
        ]
        # promtool prints a result only where it is not the one expected, which here is none.
        queries = [{"expr": began, "eval_time": f"{self.every * n}m"} for n in range(self._count)]
        queries.append({"expr": "up", "eval_time": end})
        test = {"interval": step, "input_series": inputs, "promql_expr_test": queries}
        (group,) = yaml.safe_load(rule_file.read_text())["groups"]
        group["rules"] = [r for r in group["rules"] if r["labels"]["severity"] in severities]
        case = {"rule_files": ["rules.yml"], "evaluation_interval": step, "tests": [test]}
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "rules.yml").write_text(json.dumps({"groups": [group]}))
            Path(folder, "case.yml").write_text(json.dumps(case))
            command = ["promtool", "test", "rules", "case.yml"]
            result = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        return _firings(result.stdout + result.stderr)


def _firings(output):
    *results, (_, last) = re.findall(r"time: (\w+),\s+exp: nil\s+got: (.*)", output) or [("", "")]
    assert '__name__="up"' in last, output
    found = []
    for time, samples in results:
        parts = re.findall(r"(\d+)([dhm])", time)
        minute = sum(int(count) * {"d": 1440, "h": 60, "m": 1}[unit] for count, unit in parts)
        for each in re.findall(r"{(.*?)}", samples):
            of = dict(re.findall(r'(\w+)="(.*?)"', each))
            found.append(Firing(of["alertname"], of["severity"], of.get("book"), minute))
    return found
