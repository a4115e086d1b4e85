apiVersion: 1
providers:
  - { name: sallyport, type: file, options: { path: /etc/grafana/dashboards } }
