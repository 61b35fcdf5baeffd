"""A broker's refusal reads the same whichever request met it."""

import pytest
from aiokafka.errors import TopicAuthorizationFailedError

from agents.log.kafka.refusal import describe


@pytest.mark.parametrize(("topics", "named"), [("a", "a"), ({"a"}, "a"), ({"b", "a"}, "a, b")])
def test_refused_topics_are_named_plainly(topics, named):
    words = describe(TopicAuthorizationFailedError(topics))
    assert words.startswith(f"TOPIC_AUTHORIZATION_FAILED ({named}); ")
