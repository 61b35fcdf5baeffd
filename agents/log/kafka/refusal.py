"""Why a broker cannot be reached. aiokafka says only that it could not bootstrap."""

import asyncio
import os
import socket
import ssl

from aiokafka.errors import KafkaError, SaslAuthenticationFailed, UnsupportedSaslMechanismError

from agents.log.faust_internals import log_in
from agents.log.kafka.address import BrokerAddress

_PATIENCE_SECONDS = 5
_HUNG_UP = "it closed the connection; check whether it wants TLS, a client certificate or SASL"


async def explain_refusal(address: BrokerAddress) -> str:
    """Connect to each server once more, and say in one line what went wrong."""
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
