import pytest

from agents.storage.connection import Connection
from agents.storage.sentinels import Sentinels


def test_the_primary_keeps_its_login_database_and_options_and_the_name_shows_no_secret():
    url = "redis+sentinel://me:p%40ss@a,[::1]:5000/my%20risk/2?sentinel_password=s3&client_name=x"
    sentinels = Sentinels(url)
    assert sentinels.primary_url == "redis://me:p%40ss@primary/2?client_name=x"
    assert sentinels.name == "my risk of the sentinels at a,[::1]:5000"


@pytest.mark.parametrize("rest", ["host:26379", "host:99999/risk", "a,,b/risk", "host/risk/x"])
def test_a_malformed_url_is_refused_with_an_example(rest):
    with pytest.raises(ValueError, match="not a Sentinel URL such as"):
        Connection(f"redis+sentinel://{rest}")
