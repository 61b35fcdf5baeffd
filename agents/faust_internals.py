"""Every use of Faust beyond its public API. Tests here fail when an upgrade breaks one."""

import faust
from faust.app.base import BootStrategy


class EmbeddedApp(faust.App):
    """An app that runs inside the monitor's event loop, and keeps nothing on disk."""

    def _create_directories(self) -> None:
        """There are no tables, so there is no use for a data directory."""


class BrokerlessApp(EmbeddedApp):
    """An app whose agents read channels."""

    class BootStrategy(BootStrategy):
        enable_kafka = False

    async def on_started(self) -> None:
        await super().on_started()
        self.flow_control.resume()  # otherwise it waits for a partition assignment for ever
