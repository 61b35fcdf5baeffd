"""The broker's URL, which carries every Kafka setting so that `run` and `feed` agree."""

import re
import ssl
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import parse_qsl, unquote

from riskcore.times import HOUR, MILLISECOND, parse_duration

_EXAMPLE = "kafka://127.0.0.1:9092"
# The shortest session that a broker allows by default, since it sets the failover time.
_TIMEOUTS = {"session_timeout": "6s", "heartbeat_interval": "500ms", "rebalance_timeout": "10s"}
_OPTIONS = ("prefix", "partitions", "shards", "sasl", "tls", "ca", "cert", "key", *_TIMEOUTS)
_MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512")
_SERVER = re.compile(r"(?:kafka://)?([\w.-]+|\[[0-9a-fA-F:]+\])(?::(\d{1,5}))?")


@dataclass(frozen=True, slots=True)
class BrokerAddress:
    servers: tuple[str, ...]
    prefix: str
    partitions: int  # of a ticks topic that has to be created
    shards: int  # likewise, of the frames topic
    security: dict[str, Any] = field(repr=False)
    timeouts: dict[str, int]  # of the consumer group, by aiokafka's names

    @property
    def name(self) -> str:
        return f"Kafka at {','.join(self.servers)}"

    @property
    def ticks_topic(self) -> str:
        return f"{self.prefix}.ticks"

    @property
    def fills_topic(self) -> str:
        return f"{self.prefix}.fills"

    @property
    def frames_topic(self) -> str:
        return f"{self.prefix}.frames"

    @property
    def topics(self) -> list[str]:
        return [self.ticks_topic, self.fills_topic, self.frames_topic]

    @property
    def client_options(self) -> dict[str, Any]:
        return {"bootstrap_servers": list(self.servers), "client_id": "tailwatch", **self.security}


def parse_broker(url: str) -> BrokerAddress:
    """Raise ValueError with a message that names the fault and never the password."""
    if not url.startswith("kafka://"):
        raise ValueError(f"the broker is not a URL such as {_EXAMPLE}")
    # urlsplit cannot read a list of hosts, so they are taken out first.
    location, _, query = url.removeprefix("kafka://").partition("?")
    login, _, hosts = location.rstrip("/").rpartition("@")
    matches = [_SERVER.fullmatch(host) for host in re.split("[,;]", hosts)]
    if not all(match and int(match[2] or 0) < 2**16 for match in matches):
        raise ValueError(f"the broker's hosts are not written as in {_EXAMPLE}")
    options = dict(parse_qsl(query, keep_blank_values=True))
    for name in options.keys() - _OPTIONS:
        raise ValueError(f"the broker has the option {name!r}; choose from {', '.join(_OPTIONS)}")
    prefix = options.get("prefix", "tailwatch")
    if not re.fullmatch(r"[A-Za-z0-9._-]{1,200}", prefix):
        raise ValueError("the broker's prefix may hold only letters, digits, '.', '_' and '-'")
    return BrokerAddress(
        tuple(f"{match[1]}:{match[2] or 9092}" for match in matches if match),
        prefix,
        _count(options, "partitions"),
        _count(options, "shards"),
        _security(login, options),
        _timeouts(options),
    )


def _timeouts(options: dict[str, str]) -> dict[str, int]:
    timeouts = {}
    for name, default in _TIMEOUTS.items():
        try:
            duration = parse_duration(text := options.get(name, default))
        except ValueError as error:
            raise ValueError(f"the broker's {name}: {error}") from None
        if not 0 < duration <= HOUR:
            raise ValueError(f"the broker's {name} is {text}; write 1ms to 1h")
        timeouts[f"{name}_ms"] = duration // MILLISECOND
    if 3 * timeouts["heartbeat_interval_ms"] > timeouts["session_timeout_ms"]:
        raise ValueError(
            "in the broker's URL, heartbeat_interval is over a third of session_timeout"
        )
    return timeouts


def _count(options: dict[str, str], name: str) -> int:
    text = options.get(name, "4")
    if not re.fullmatch("[0-9]{1,4}", text) or not 1 <= int(text) <= 1024:
        raise ValueError(f"the broker's {name} is {text!r}; write 1 to 1024")
    return int(text)


def _security(login: str, options: dict[str, str]) -> dict[str, Any]:
    if options.get("tls", "true") not in ("true", "false"):
        raise ValueError("the broker's tls is neither true nor false")
    tls = options.get("tls") == "true" or bool(options.keys() & {"ca", "cert"})
    security: dict[str, Any] = {"security_protocol": "SSL" if tls else "PLAINTEXT"}
    if tls:
        try:
            security["ssl_context"] = context = ssl.create_default_context(cafile=options.get("ca"))
            if "cert" in options:
                context.load_cert_chain(options["cert"], options.get("key"))
        except OSError as error:
            raise ValueError(f"cannot load the broker's ca, cert or key: {error}") from None
    if login or "sasl" in options:
        mechanism = options.get("sasl", "PLAIN").upper()
        user, _, password = login.partition(":")
        if mechanism not in _MECHANISMS or not user or not password:
            raise ValueError(
                f"SASL needs kafka://user:password@host and sasl={' or '.join(_MECHANISMS)}"
            )
        security |= {
            "security_protocol": "SASL_SSL" if tls else "SASL_PLAINTEXT",
            "sasl_mechanism": mechanism,
            "sasl_plain_username": unquote(user),
            "sasl_plain_password": unquote(password),
        }
    return security
