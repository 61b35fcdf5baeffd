"""One share of the books: its engine, its reservations, and the task that publishes it."""
