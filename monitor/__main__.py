"""`python -m monitor` is the `tailwatch` command."""

from monitor.cli import main

main()
