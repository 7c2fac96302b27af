# Run with: promtool test rules alerts_test.yml
rule_files: [alerts.yml]

tests:
  - name: a follower's figures raise nothing
    interval: 1m
    input_series:
      - {series: 'rdfs_namenode_leader{instance="nn1"}', values: 1x30}
      - {series: 'rdfs_namenode_leader{instance="nn2"}', values: 0x30}
      - {series: 'rdfs_namenode_missing_blocks{instance="nn1"}', values: 0x30}
      - {series: 'rdfs_namenode_missing_blocks{instance="nn2"}', values: 7x30}
      - {series: 'rdfs_namenode_datanodes{instance="nn2", state="dead"}', values: 1x30}
    promql_expr_test:
      - {expr: ALERTS, eval_time: 30m, exp_samples: []}

  - name: a cluster in every kind of trouble raises every other alert
    interval: 1m
    input_series:
      - {series: 'rdfs_namenode_leader{instance="nn1"}', values: 1x30}
      - {series: 'rdfs_namenode_missing_blocks{instance="nn1"}', values: 7x30}
      - {series: 'rdfs_namenode_at_risk_blocks{instance="nn1"}', values: 7x30}
      - {series: 'rdfs_namenode_under_replicated_blocks{instance="nn1"}', values: 7x30}
      - {series: 'rdfs_namenode_copies_total{instance="nn1"}', values: 5x30}
      - {series: 'rdfs_namenode_safe_mode{instance="nn1"}', values: 1x30}
      - {series: 'rdfs_namenode_datanodes{instance="nn1", state="dead"}', values: 1x30}
      - {series: 'rdfs_namenode_remaining_bytes{instance="nn1"}', values: 5x30}
      - {series: 'rdfs_namenode_capacity_bytes{instance="nn1"}', values: 100x30}
      - {series: 'up{instance="dn1", job="rdfs-datanode"}', values: 0x30}
      - {series: 'rdfs_datanode_failed_disks{instance="dn2"}', values: 1x30}
      - {series: 'rdfs_datanode_corrupt_replicas_total{instance="dn2"}', values: 0+1x30}
    promql_expr_test:
      - expr: count(ALERTS{alertstate="firing", alertname!="RdfsNoLeader"})
        eval_time: 30m
        exp_samples: [{labels: "{}", value: 9}]

  - name: followers alone raise the alert for no leader
    interval: 1m
    input_series:
      - {series: 'rdfs_namenode_leader{instance="nn2"}', values: 0x5}
    promql_expr_test:
      - expr: count(ALERTS{alertstate="firing", alertname="RdfsNoLeader"})
        eval_time: 5m
        exp_samples: [{labels: "{}", value: 1}]
