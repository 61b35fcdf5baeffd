"""The Grafana dashboards, one a module, and the panels that they are made of."""
