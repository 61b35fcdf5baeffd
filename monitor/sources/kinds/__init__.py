"""One file for each kind of source. Each imports its vendor's library only when it runs."""

KINDS = {
    "ccxt": "monitor.sources.kinds.exchange:Exchange",
    "kafka": "monitor.sources.kinds.topic:Topic",
    "replay": "monitor.sources.kinds.replay:Replay",
    "simulation": "monitor.sources.kinds.simulation:Simulation",
    "websocket": "monitor.sources.kinds.websocket:WebSocket",
    "yahoo": "monitor.sources.kinds.yahoo:Yahoo",
}
