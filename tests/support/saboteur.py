"""Runs inside a monitor, and breaks what a test names in the file `broken`.

The file lists tasks, and the servers then seem to refuse their every call.
"""

import asyncio
import functools
from pathlib import Path

import redis
from aiokafka import AIOKafkaConsumer
from aiokafka.errors import BrokerResponseError
from redis.asyncio.client import PubSub
from redis.asyncio.connection import AbstractConnection

import agents.shard.saver
from agents import faults
from agents.log.faust_internals import KafkaApp
from agents.log.kafka.writer import Writer


class RefusalError(BrokerResponseError):
    errno = 44  # POLICY_VIOLATION


def _strikes():
    fault, file = faults._current.get(), Path("broken")
    return file.exists() and (fault.task if fault else "http") in file.read_text().split()


def _sabotage(owner, name, kind):
    real = getattr(owner, name)

    @functools.wraps(real)
    async def call(*arguments, **options):
        if _strikes():
            await asyncio.sleep(0.01)
            raise kind("sabotage")
        return await real(*arguments, **options)

    setattr(owner, name, call)


def install():
    agents.shard.saver._CHECKPOINT_SECONDS = 0.3
    faults._LASTING_SECONDS = 0.5
    _sabotage(AbstractConnection, "send_packed_command", redis.ResponseError)
    _sabotage(PubSub, "get_message", redis.ResponseError)
    _sabotage(KafkaApp, "with_consumer", RefusalError)
    _sabotage(AIOKafkaConsumer, "getmany", RefusalError)
    _sabotage(Writer, "write", RefusalError)
