"""The streaming system: two Faust agents, and the worker process that runs them.

    input log -> tick_agent -> frames -> risk_agent -> shard -> Redis

Only `messages.packed.pack_ticks` is public API.
"""
