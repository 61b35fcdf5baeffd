import pytest

from tests.compatibility.files import RELEASES
from tests.e2e.conftest import kafka_server  # noqa: F401


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    """The folder of each pinned release."""
    return request.param
