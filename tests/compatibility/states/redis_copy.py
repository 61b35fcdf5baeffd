"""A Redis database as plain values. DUMP would tie the copy to one server's version."""

_READERS = {
    "string": lambda client, key: client.get(key),
    "hash": lambda client, key: client.hgetall(key),
    "list": lambda client, key: client.lrange(key, 0, -1),
    "set": lambda client, key: sorted(client.smembers(key)),
    "zset": lambda client, key: dict(client.zrange(key, 0, -1, withscores=True)),
    "stream": lambda client, key: client.xrange(key),
}
_WRITERS = {
    "string": lambda client, key, value: client.set(key, value),
    "hash": lambda client, key, value: client.hset(key, mapping=value),
    "list": lambda client, key, value: client.rpush(key, *value),
    "set": lambda client, key, value: client.sadd(key, *value),
    "zset": lambda client, key, value: client.zadd(key, value),
    "stream": lambda client, key, value: [client.xadd(key, data, at) for at, data in value],
}


def copy_keys(client):
    """Those that expire are left out, as they would be gone when the copy is opened."""
    kinds = {key: client.type(key).decode() for key in client.scan_iter() if client.ttl(key) == -1}
    return [[key, kind, _READERS[kind](client, key)] for key, kind in sorted(kinds.items())]


def restore_keys(client, keys):
    for key, kind, value in keys:
        _WRITERS[kind](client, key, value)
