"""Why a broker refused something, or cannot be reached, in words that say what to change."""

import asyncio
import os
import socket
import ssl

from aiokafka import errors
from aiokafka.errors import KafkaError, SaslAuthenticationFailed, UnsupportedSaslMechanismError

from agents.log.client_warnings import last_client_warning
from agents.log.faust_internals import log_in
from agents.log.kafka.address import BrokerAddress

_PATIENCE_SECONDS = 5
_HUNG_UP = "it closed the connection; check whether it wants TLS, a client certificate or SASL"
_RIGHTS = "docs/reference/kafka.md lists the rights that are needed"
_HINTS = {
    errors.TopicAuthorizationFailedError: _RIGHTS,
    errors.GroupAuthorizationFailedError: "grant Read on the group that the URL's prefix names",
    errors.ClusterAuthorizationFailedError: "brokers before 2.8 need the right IdempotentWrite",
    errors.InvalidSessionTimeoutError: (
        "set session_timeout in the URL between the broker's group.min.session.timeout.ms and "
        "group.max.session.timeout.ms"
    ),
    errors.InconsistentGroupProtocolError: "another program uses this group; change the prefix",
    errors.InvalidTimestampError: "this machine's clock differs from the broker's",
}


def is_refusal(error: Exception) -> bool:
    """Whether a broker answered, and would give the same answer again."""
    return isinstance(error, errors.BrokerResponseError) and not error.retriable


def describe(error: Exception) -> str:
    if isinstance(error, errors.BrokerResponseError):
        # A refused commit names its topics as a set, and a refused fetch one by one.
        parts = (sorted(each) if isinstance(each, set) else [each] for each in error.args)
        return describe_code(error.errno, ", ".join(str(name) for part in parts for name in part))
    return str(error) or _describe_silence()


def describe_code(code: int, words: str | None = None) -> str:
    """`words` are the broker's own, or name what it refused."""
    kind = errors.for_code(code)
    name = kind.message if kind.errno == code else f"error {code}"
    hint = _HINTS.get(kind)
    return name + f" ({words})" * bool(words) + f"; {hint}" * bool(hint)


def _describe_silence() -> str:
    warning = last_client_warning(_PATIENCE_SECONDS)
    return "it does not answer" + f" (the client says: {warning})" * bool(warning)


async def explain_refusal(address: BrokerAddress) -> str:
    """aiokafka says only that it could not bootstrap, so connect to each server once more."""
    causes = await asyncio.gather(*(_cause(server, address) for server in address.servers))
    return "; ".join(dict.fromkeys(causes))


async def _cause(server: str, address: BrokerAddress) -> str:
    host, _, port = server.rpartition(":")
    try:
        async with asyncio.timeout(_PATIENCE_SECONDS):
            await log_in(host.strip("[]"), int(port), address.security)
    except SaslAuthenticationFailed:
        return "it refused the user name or the password"
    except UnsupportedSaslMechanismError:
        return f"it does not offer sasl={address.security['sasl_mechanism']}"
    except ssl.SSLCertVerificationError as error:
        return f"its certificate is not trusted ({error.verify_message}); check the host and ca"
    except (ssl.SSLError, ConnectionResetError, KafkaError):
        return _HUNG_UP
    except TimeoutError:
        return "it does not answer"
    except socket.gaierror:
        return f"cannot find the host {host}"
    except OSError as error:
        return f"cannot connect: {os.strerror(error.errno) if error.errno else error}"
    return _HUNG_UP  # a listener that wants SASL hangs up only at the first real request
