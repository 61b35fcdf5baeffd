# Written by `make deploy-files`. Edit the Python in deploy/, not this file.
apiVersion: 1
providers:
- folder: Tailwatch
  name: tailwatch
  options:
    path: /etc/grafana/dashboards
  type: file
