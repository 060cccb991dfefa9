apiVersion: 1
providers:
  - name: volcast
    type: file
    options:
      path: /etc/dashboards
