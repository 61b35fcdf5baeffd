import pytest

from tests.compatibility.files import RELEASES


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    """The folder of each pinned release."""
    return request.param
