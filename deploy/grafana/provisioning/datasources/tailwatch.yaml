# Written by `make deploy-files`. Edit the Python in deploy/, not this file.
apiVersion: 1
datasources:
- access: proxy
  editable: false
  isDefault: true
  jsonData:
    timeInterval: 5s
  name: Prometheus
  type: prometheus
  uid: tailwatch-prometheus
  url: http://prometheus:9090
