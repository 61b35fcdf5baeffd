"""The shipped rules, judged by promtool."""

import json
import re
import subprocess

import pytest

from deploy.alerts import ALERTS
from tests.support.deployment import DEPLOY, read_yaml
from tests.support.servers.prometheus_server import program

BY_NAME = {alert.name: alert for alert in ALERTS}
BOOK = {"book": "rates"}
LIMIT = {**BOOK, "limit": "loss"}
TAIL = {**BOOK, "horizon": "1d", "method": "evt"}
FORECAST = {**TAIL, "confidence": "0.99"}
SYMBOL = {"symbol": "A", "bar": "1m"}
VAR = "1d evt VaR at 0.99"


def series(name, values, labels=(), worker=1, **more):
    """A sample a minute, in promtool's notation: `0x9` is ten zeros and `_x9` nine gaps."""
    labels = {"job": "tailwatch", "instance": f"worker-{worker}", **dict(labels), **more}
    pairs = ",".join(f"{key}={json.dumps(value)}" for key, value in labels.items())
    return [
        {"series": f"{'' if name == 'up' else 'tailwatch_'}{name}{{{pairs}}}", "values": values}
    ]


def on_both(name, values, labels=(), **more):
    return series(name, values, labels, **more) + series(name, values, labels, worker=2, **more)


CONFIGURED = on_both("book_configured", "1x20", BOOK, method="evt")


def limit(state, use="0.9x20"):
    states = [
        on_both("limit_state", f"{int(each == state)}x20", LIMIT, state=each)
        for each in ("ok", "warning", "violated", "unknown")
    ]
    return [one for each in states for one in each] + on_both("limit_utilization_ratio", use, LIMIT)


def breaches(values, **more):
    return series("breaches_total", values, FORECAST, **more)


def moved(then):
    return breaches("7x10 stale") + breaches(f"_x13 {then}x7", worker=2)


def model(p_values, zone=2, others=0):
    """Among `others` books that pass their tests."""
    passing = [series("excess_breaches_p", "1x20", TAIL, book=f"b{n}") for n in range(others)]
    return [
        *on_both("excess_breaches_p", p_values, TAIL),
        *on_both("traffic_light_zone", f"{zone}x20", FORECAST),
        *(one for each in passing for one in each),
    ]


def red(condition, inputs):
    summary = "rates has far too many breaches of its 1d evt VaR: the model has failed"
    return fires("RedZone", condition, inputs, summary, TAIL)


def loss_fires(name, condition, inputs, amount, multiple):
    summary = f"rates has lost {amount} USD today, over {multiple} times the day's VaR"
    return fires(name, condition, inputs, summary, {**BOOK, "currency": "USD"})


def day(pnl, frozen=1000000):
    return [
        *on_both("pnl_today", pnl if isinstance(pnl, str) else f"{pnl}x20", BOOK, currency="USD"),
        *on_both("frozen_var", f"{frozen}x20", FORECAST),
        *on_both("frozen_var", "2000000x20", FORECAST, confidence="0.999"),
        *on_both("frozen_var", "1x20", FORECAST, confidence="0.95"),
        *on_both("frozen_var", "1x20", FORECAST, method="normal"),
        *on_both("frozen_var", "1x20", FORECAST, horizon="1m"),
        *on_both("var", "9000000x20", FORECAST),  # the live VaR rises in a crash
    ]


def feed(stale, age=90):
    status = on_both("book_status", f"{stale}x20", BOOK, status="stale")
    return status + on_both("book_price_age_seconds", f"{age}x20", BOOK)


def coverage(values, ok="1x20", **more):
    status = series("book_status", ok, BOOK, status="ok", **more)
    return status + series("book_coverage_ratio", values, BOOK, **more)


def low_coverage(condition, inputs):
    summary = "rates is ok, but only 92% of it has a current price and a model"
    return fires("LowCoverage", condition, inputs, summary, BOOK)


def estimated(reason, values="3x20"):
    return on_both("book_estimated_positions", values, BOOK, reason=reason)


def volatility(values):
    return on_both("volatility", values, SYMBOL, model="ewma")


def refits(failures, total):
    return series("refit_failures_total", failures) + series("refits_total", total)


def fires(name, condition, inputs, summary, labels=()):
    return name, condition, inputs, (summary, dict(labels))


def quiet(name, condition, inputs):
    return name, condition, inputs, None


def breach_fires(condition, inputs, count=1):
    summary = f"rates breached its {VAR}; new breaches: {count}"
    return fires("VarBreach", condition, inputs, summary, FORECAST)


# Each case is judged at minute 15.
# fmt: off
CASES = [
    fires("LimitViolated", "violated", limit("violated", "1.234x20"),
          "rates violates loss, at 123.4% of the limit", LIMIT),
    quiet("LimitViolated", "only near", limit("warning")),
    fires("LimitWarning", "near", limit("warning"),
          "rates is near loss, at 90% of the limit", LIMIT),
    quiet("LimitWarning", "violated", limit("violated")),
    fires("LimitUnknown", "unknown", limit("unknown"),
          "rates has no figure to hold against loss", LIMIT),
    quiet("LimitUnknown", "known", limit("ok")),
    *(fires("BookRestricted", state, on_both("book_trading", "1x20", BOOK, state=state),
            f"rates is {state} until someone resumes it", {**BOOK, "state": state})
      for state in ("reduce_only", "halted")),
    quiet("BookRestricted", "resumed", on_both("book_trading", "1x9 0x10", BOOK, state="halted")
          + on_both("book_trading", "0x9 1x10", BOOK, state="active")),

    breach_fires("the first", breaches("0x13 1x5")),
    breach_fires("a later one", breaches("7x13 9x5"), 2),
    breach_fires("in the first minutes", breaches("_x14 0 1")),
    breach_fires("before the first scrape", breaches("_x15 1")),
    breach_fires("during a restart", breaches("7x5 stale _x7 8x5")),
    breach_fires("during a move", moved(8)),
    breach_fires("just before the worker died", breaches("7x12 8 stale")),
    breach_fires("after the counts began afresh", breaches("7x11 0 0 1x5")),
    fires("VarBreach", "at 99.9%", breaches("0x13 1x5", confidence="0.999"),
          f"rates breached its {VAR}9; new breaches: 1", {**FORECAST, "confidence": "0.999"}),
    quiet("VarBreach", "none", breaches("0x20")),
    quiet("VarBreach", "an old one", breaches("0x8 1x12")),
    quiet("VarBreach", "a short restart", breaches("7x11 stale _ 7x5")),
    quiet("VarBreach", "a long restart", breaches("7x2 stale _x10 7x5")),
    quiet("VarBreach", "a move", moved(7)),
    quiet("VarBreach", "counts begun afresh", breaches("7x12 0x7")),
    quiet("VarBreach", "another method", breaches("0x13 1x5", method="normal")),
    quiet("VarBreach", "at 97.5%", breaches("0x13 1x5", confidence="0.975")),

    loss_fires("DayLossBeyondVar", "a bad day", day(-1534567.8), 1534568, 1.5),
    loss_fires("DayLossBeyondVar", "a rally", day("-1600000x5 -1400000x14"), 1600000, 1.5),
    quiet("DayLossBeyondVar", "an ordinary breach", day(-1499999)),
    quiet("DayLossBeyondVar", "a profit", day(5000000)),
    loss_fires("LossFarBeyondVar", "a crash", day(-3000001), 3000001, 3),
    quiet("LossFarBeyondVar", "a bad day", day(-2999999)),
    quiet("LossFarBeyondVar", "a book that opened empty", day(-5, frozen=0)),
    red("the only book", model("0.009x20")),
    red("one of ten books", model("0.0009x20", others=9)),
    red("a p-value that wavers", model("0.009x5 0.02x14")),
    quiet("RedZone", "the worst of ten books", model("0.009x20", others=9)),
    quiet("RedZone", "an amber light", model("0.009x20", zone=1)),
    quiet("RedZone", "red on the history", on_both("history_zone", "2x20", FORECAST)),
    fires("AmberZone", "one of ten books", model("0.019x20", zone=1, others=9),
          "rates has more breaches of its 1d evt VaR than chance is likely to explain", TAIL),
    quiet("AmberZone", "the worst of ten books", model("0.021x20", zone=1, others=9)),

    fires("VolatilityJump", "tripled", volatility("0.01x12 0.03x7"),
          "A has 3 times its recent 1m volatility", SYMBOL),
    quiet("VolatilityJump", "a drift", volatility("0.01+0.0003x20")),
    quiet("VolatilityJump", "a price that had never moved", volatility("0x12 0.01x7")),
    fires("TailShapeJump", "heavier", on_both("tail_shape", "-0.1x12 0.15x7", TAIL),
          "rates has a heavier 1d evt tail: xi rose by 0.25", TAIL),
    quiet("TailShapeJump", "lighter", on_both("tail_shape", "0.4x12 0.1x7", TAIL)),

    fires("StaleFeed", "stale", feed(1),
          "rates is stale: too much of it has no usable price. The oldest is 90 s old", BOOK),
    fires("StaleFeed", "no age", on_both("book_status", "1x20", BOOK, status="stale"),
          "rates is stale: too much of it has no usable price. The oldest is NaN s old", BOOK),
    quiet("StaleFeed", "a closed market", feed(0, age=50000)),
    fires("SourceDown", "down", on_both("source_up", "1x9 0x10", source="oms"),
          "The source oms is not delivering", {"source": "oms"}),
    quiet("SourceDown", "one worker is cut off from Redis",
          series("source_up", "0x20", source="oms")
          + series("source_up", "1x20", worker=2, source="oms")),
    fires("PositionsDiffer", "lasting", series("source_position_differences", "2x20", source="okx"),
          "Positions that differ from those at okx: 2", {"source": "okx"}),
    quiet("PositionsDiffer", "none", series("source_position_differences", "0x20", source="okx")),
    low_coverage("lasting", coverage("1x2 0.92x17")),
    low_coverage("with a brief recovery", coverage("0.92x13 1 1 0.92x4")),
    low_coverage("through a move", coverage("0.92x12 stale", "1x12 stale")
                 + coverage("_x13 0.92x7", "_x13 1x7", worker=2)),
    quiet("LowCoverage", "small thin symbols", coverage("0.96x20")),
    quiet("LowCoverage", "a large one's pauses", coverage("1 1 0.91 " * 6 + "1")),
    quiet("LowCoverage", "a recent fall", coverage("1x8 0.92x11")),
    quiet("LowCoverage", "now stale", coverage("0.92x13 0x6", "1x13 0x6")),
    quiet("LowCoverage", "after an outage", coverage("0x8 1x11", "0x8 1x11")),
    *(fires("PositionsNeedAttention", reason, estimated(reason),
            f"rates has positions estimated because of {reason}: 3", {**BOOK, "reason": reason})
      for reason in ("no_price", "fill_price", "unadjusted", "suspected_split", "history_gap")),
    quiet("PositionsNeedAttention", "a first tick", estimated("fill_price", "_x8 1x12")),
    quiet("PositionsNeedAttention", "reasons that pass", [
        one for reason in ("old_price", "not_open", "young", "proxied", "short_history")
        for one in estimated(reason)]),
    fires("TicksRejected", "many", series("ticks_rejected_total", "5x13 45x5", reason="late"),
          "Ticks rejected as late: 40", {"reason": "late"}),
    quiet("TicksRejected", "a few", series("ticks_rejected_total", "500+1x20", reason="late")),
    fires("FillsRejected", "one", series("fills_rejected_total", "0x13 1x5", reason="expired"),
          "Fills rejected as expired: 1. Positions may be wrong", {"reason": "expired"}),
    quiet("FillsRejected", "repeats", series("fills_rejected_total", "0+9x20", reason="duplicate")),
    fires("InputLost", "found at a start", series("lost_messages_total", "_x13 3x5"),
          "worker-1 found 3 messages lost unread. Positions may be wrong",
          {"instance": "worker-1"}),
    quiet("InputLost", "long ago", on_both("lost_messages_total", "3x20")),
    fires("RedisLostWrites", "a failover", series("redis_rollbacks_total", "0x13 1x5"),
          "worker-1 found that Redis had lost its last writes; see the log",
          {"instance": "worker-1"}),
    quiet("RedisLostWrites", "long ago", on_both("redis_rollbacks_total", "1x20")),
    fires("RefitsFailing", "a fifth", refits("0+2x20", "0+10x20"),
          "10 refits failed, and left older fits in use"),
    quiet("RefitsFailing", "a small share", refits("0+2x20", "0+100x20")),
    quiet("RefitsFailing", "one", refits("0x13 1x5", "0x13 1x5")),

    fires("ConsumerLag", "lasting", on_both("consumer_lag_messages", "900x20"),
          "The slowest worker is 900 messages behind"),
    quiet("ConsumerLag", "a burst", on_both("consumer_lag_messages", "0x14 900 0x4")),
    fires("DependencyDown", "down", on_both("dependency_up", "0x20", dependency="redis"),
          "redis does not answer; workers affected: 2", {"dependency": "redis"}),
    quiet("DependencyDown", "up", on_both("dependency_up", "1x20", dependency="redis")),
    fires("TaskFailing", "lasting", on_both("fault", "1x20", task="input"),
          "input is failing, and /readyz says why; workers affected: 2", {"task": "input"}),
    quiet("TaskFailing", "mended", on_both("fault", "1x10 0x9", task="input")),
    fires("CheckpointOverdue", "overdue", on_both("checkpoint_age_seconds", "0+60x20"),
          "No checkpoint has been written for 900 s"),
    quiet("CheckpointOverdue", "on time", on_both("checkpoint_age_seconds", "30x20")),
    fires("ConfigurationRefused", "refused", on_both("configuration_current", "0x20"),
          "A change to the configuration is not in force; workers affected: 2"),
    quiet("ConfigurationRefused", "current", on_both("configuration_current", "1x20")),
    fires("BookWithoutOwner", "lost", series("book_status", "1x10 stale", BOOK, status="ok"),
          "rates has no figures: no worker runs it", BOOK),
    fires("BookWithoutOwner", "never owned", [], "rates has no figures: no worker runs it", BOOK),
    quiet("BookWithoutOwner", "one owner", series("book_status", "1x20", BOOK, status="ok")),
    fires("WorkerDown", "one of two", series("up", "1x20") + series("up", "0x20", worker=2),
          "worker-2 cannot be scraped", {"instance": "worker-2"}),
    quiet("WorkerDown", "both up", on_both("up", "1x20")),
    fires("MonitorDown", "both down", on_both("up", "1x10 0x9"),
          "No worker can be scraped, so no book is watched"),
    fires("MonitorDown", "never scraped", [], "No worker can be scraped, so no book is watched"),
    quiet("MonitorDown", "one of two", series("up", "1x20") + series("up", "0x20", worker=2)),
]
# fmt: on


def check(tool, *arguments):
    result = subprocess.run([program(tool), *arguments], capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


def judge(directory, name, inputs, expected, at="15m", interval="1m"):
    alerts = []
    if expected:
        summary, labels = expected
        alerts.append(
            {
                "exp_labels": {**labels, "severity": BY_NAME[name].severity},
                "exp_annotations": {"summary": summary, "runbook": BY_NAME[name].runbook},
            }
        )
    test = {
        "interval": interval,
        "input_series": inputs,
        "alert_rule_test": [{"eval_time": at, "alertname": name, "exp_alerts": alerts}],
    }
    rules = [str(DEPLOY / "prometheus/rules.yml")]
    file = directory / "case.yml"
    file.write_text(
        json.dumps({"rule_files": rules, "evaluation_interval": interval, "tests": [test]})
    )
    check("promtool", "test", "rules", file)


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case[0]}: {case[1]}")
def test_rule_fires_once_or_keeps_quiet(case, tmp_path):
    name, _, inputs, expected = case
    judge(tmp_path, name, CONFIGURED + inputs, expected)


def test_start_after_a_long_weekend_repeats_no_breach(tmp_path):
    inputs = breaches("7 stale _x88 7") + series("book_configured", "1x90", BOOK, method="evt")
    judge(tmp_path, "VarBreach", inputs, None, at="90h", interval="1h")


def test_every_rule_has_a_firing_and_a_quiet_case():
    covered = {(name, bool(expected)) for name, _, _, expected in CASES}
    assert covered == {(name, firing) for name in BY_NAME for firing in (True, False)}


def test_every_rule_has_a_runbook_entry_and_a_row():
    runbook = (DEPLOY.parent / "docs/alerts.md").read_text()
    assert re.findall(r"^### (\w+)$", runbook, re.MULTILINE) == [each.name for each in ALERTS]
    for alert in ALERTS:
        assert f"(#{alert.name.lower()}) | {alert.severity} | {alert.hold} |" in runbook


def test_files_pass_their_tools_checks(tmp_path):
    check("promtool", "check", "rules", "--lint-fatal", DEPLOY / "prometheus/rules.yml")
    settings = read_yaml("prometheus/prometheus.yml")
    settings["rule_files"] = [str(DEPLOY / "prometheus" / each) for each in settings["rule_files"]]
    settings["scrape_configs"][0]["authorization"]["credentials_file"] = "token"
    (tmp_path / "token").write_text("read")
    (tmp_path / "prometheus.yml").write_text(json.dumps(settings))
    check("promtool", "check", "config", tmp_path / "prometheus.yml")
