"""Ticks on their way in: frames, watermarks, and the screening of bad prints."""
