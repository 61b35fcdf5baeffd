"""The pre-trade check, and the reservations that it counts."""
