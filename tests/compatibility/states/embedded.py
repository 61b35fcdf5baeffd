"""A monitor whose state is an embedded data directory."""

from tests.compatibility import files
from tests.compatibility.market import as_messages
from tests.compatibility.process import Monitor


class EmbeddedSite:
    name = "embedded"

    def __init__(self, directory):
        self._directory = directory
        self._data = directory / "data"

    def monitor(self, config, clock=None):
        return Monitor(self._directory, config, "--data-dir", self._data, clock=clock)

    def send_ticks(self, monitor, rows):
        monitor.request("POST /ticks", as_messages(rows))

    def store(self, folder):
        """Every file but the server's log, which is about the machine."""
        stored = {
            path.relative_to(self._data).as_posix(): path.read_bytes()
            for path in sorted(self._data.rglob("*"))
            if path.is_file() and path.suffix != ".log"
        }
        files.write(folder / "directory.msgpack.xz", stored)

    def restore(self, folder):
        for name, content in files.read(folder / "directory.msgpack.xz").items():
            (self._data / name).parent.mkdir(parents=True, exist_ok=True)
            (self._data / name).write_bytes(content)
