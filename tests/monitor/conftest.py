import pytest

from tests.support.fake_service import FakeService, serving


@pytest.fixture
def service():
    return FakeService()


@pytest.fixture
async def url(service):
    async with serving(service) as address:
        yield address
