# An example that scrapes one NameNode and one DataNode on this machine. List your own daemons.
# With TLS, add `scheme: https` and a `tls_config` with the `ca_file` to each job.
global:
  scrape_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: rdfs-namenode
    static_configs:
      - targets: ["127.0.0.1:9870"]
  - job_name: rdfs-datanode
    static_configs:
      - targets: ["127.0.0.1:9864"]
