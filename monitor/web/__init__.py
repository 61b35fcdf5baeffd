"""The monitor's HTTP interface."""

from monitor.web.server import build_app, listen, serve
from monitor.web.service import Service

__all__ = ["Service", "build_app", "listen", "serve"]
