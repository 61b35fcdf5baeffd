"""What the kinds need in order to speak to their vendors."""
