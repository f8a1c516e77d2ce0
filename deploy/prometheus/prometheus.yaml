global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files: [alerts.yaml]

scrape_configs:
  - job_name: barc
    # One target for each address of the name, however many replicas there are.
    dns_sd_configs:
      - { names: [receiver], type: A, port: 9464, refresh_interval: 5s }
