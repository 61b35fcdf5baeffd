"""When markets trade, and what changes the meaning of a price."""
