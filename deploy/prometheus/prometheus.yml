global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  # The alerts find nodes that are down by this name.
  - job_name: sallyport
    # From: sallyport tokens create prometheus --role metrics
    authorization: { credentials_file: /run/secrets/metrics.token }
    # Each node, not the load balancer: a node reports only on itself.
    file_sd_configs: [{ files: [targets.yml] }]
