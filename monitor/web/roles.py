"""The roles that a token can have, and the groups of them that a route may admit."""

from typing import get_args

from monitor.schemas import Role

ROLES: tuple[Role, ...] = get_args(Role)

Callers = frozenset[Role] | None

ANYONE: Callers = None  # with or without a token
EVERY_ROLE = frozenset(ROLES)
READERS: frozenset[Role] = frozenset({"viewer", "gateway", "risk_manager"})
FEEDS: frozenset[Role] = frozenset({"feed", "risk_manager"})
GATEWAYS: frozenset[Role] = frozenset({"gateway", "risk_manager"})
RISK_MANAGERS: frozenset[Role] = frozenset({"risk_manager"})
