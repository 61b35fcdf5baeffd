"""What a monitor says of itself in each push of its stream."""

import aiohttp
import msgspec
from yarl import URL

from monitor.errors import RunError

_TIMEOUT = aiohttp.ClientTimeout(total=60)


class Conditions(msgspec.Struct):
    simulated: bool
    problems: list[str]


async def read_conditions(session: aiohttp.ClientSession, monitor: URL) -> Conditions:
    """From the first push, which may be a line of megabytes."""
    url, line = monitor / "stream", bytearray()
    try:
        async with session.get(
            url, params={"view": "desk"}, timeout=_TIMEOUT, allow_redirects=False
        ) as response:
            if response.status != 200:
                raise RunError(f"{url} answered {response.status}")
            async for chunk in response.content.iter_any():
                line += chunk
                if b"\n\n" in line[-len(chunk) - 1 :]:
                    break
        push = line.partition(b"\n\n")[0].partition(b"data: ")[2]
        return msgspec.json.decode(push, type=Conditions)
    except (aiohttp.ClientError, TimeoutError, msgspec.DecodeError) as error:
        raise RunError(f"cannot read {url}: {str(error) or 'it did not answer'}") from None
