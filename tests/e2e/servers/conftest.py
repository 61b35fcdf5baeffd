import pytest

from tests.support.order_desk import write_desk


@pytest.fixture
def desk(site, tmp_path):
    """A site with the order desk's books, in one partition and one shard."""
    site.config = write_desk(tmp_path)
    site.url += "&partitions=1&shards=1"
    return site
