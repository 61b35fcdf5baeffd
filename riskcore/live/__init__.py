"""Figures at the newest prices: snapshots of books and instruments, and limit states."""
