apiVersion: 1
providers:
  - name: barc
    type: file
    options: { path: /etc/grafana/dashboards }
