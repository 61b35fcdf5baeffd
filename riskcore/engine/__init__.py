"""The risk engine, which takes frames and fills in and closes bars."""
