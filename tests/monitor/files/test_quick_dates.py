"""The quick readers of common timestamps agree with the general one."""

from datetime import datetime
from unittest.mock import patch

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from monitor.files.columns import dates

moments = st.datetimes(datetime(1900, 1, 1), datetime(2100, 1, 1))
plain = st.one_of(
    moments.map(str),
    moments.map(datetime.isoformat),
    moments.map(lambda moment: str(moment.date())),
    st.sampled_from(["2024-02-30", "2024-03-10 02:30:00", "2024-01-01 24:00:00", None]),
    st.just("1969-12-31 23:59:59.999999999"),
)
epochs = st.one_of(
    st.integers(8, 18).flatmap(lambda n: st.integers(10**n, 3 * 10**n)).map(str),
    st.sampled_from(["1700000000.25", "-100000000", "20240102103000", None]),
)


@pytest.mark.slow
@settings(max_examples=40)
@given(
    st.lists(plain, min_size=1, max_size=3) | st.lists(epochs, min_size=1, max_size=3),
    st.sampled_from([None, "America/New_York"]),
)
def test_they_give_the_same_instants(texts, zone):
    def read():
        column = pl.Series(texts, dtype=pl.String)
        instants = dates.parse_instants(column, dates.date_order(column), zone)
        return instants.microseconds.to_list(), instants.dates

    quickly = read()
    with patch.object(dates, "_all_match", return_value=False):
        assert quickly == read()
