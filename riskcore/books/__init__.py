"""What books hold, and what it is worth."""
