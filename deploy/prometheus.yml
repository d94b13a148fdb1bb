# The token file holds the value of TIGHTWAVE_READ_TOKEN.
rule_files: [alerts.yml]

scrape_configs:
  - job_name: tightwave
    scrape_interval: 15s
    authorization: {credentials_file: /etc/prometheus/tightwave.token}
    static_configs:
      - targets: ["127.0.0.1:8470"]
