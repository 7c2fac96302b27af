# Example alerts for one cluster, scraped as in prometheus.yml.
# Only the leader's figures about the cluster are current, hence `and rdfs_namenode_leader == 1`.
groups:
  - name: rdfs
    rules:
      - alert: RdfsNoLeader
        expr: absent(rdfs_namenode_leader == 1)
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: No NameNode leads, so no file can be opened. Start a majority of the NameNodes.

      - alert: RdfsBlocksMissing
        expr: rdfs_namenode_missing_blocks > 0 and rdfs_namenode_leader == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} blocks have no good replica. `rdfs fsck` names their files."

      - alert: RdfsBlocksAtRisk
        expr: rdfs_namenode_at_risk_blocks > 0 and rdfs_namenode_leader == 1
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: "One more failure would lose {{ $value }} blocks. `rdfs watch` shows the repair."

      - alert: RdfsRepairStuck
        expr: >-
          rdfs_namenode_under_replicated_blocks > 0 and rdfs_namenode_leader == 1
          and increase(rdfs_namenode_copies_total[10m]) == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} blocks lack replicas, and none is being copied. `rdfs report` says why."

      - alert: RdfsSafeMode
        expr: rdfs_namenode_safe_mode == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The cluster takes no changes. `rdfs report` says what safe mode waits for.

      - alert: RdfsDataNodesDead
        expr: rdfs_namenode_datanodes{state="dead"} > 0 and ignoring (state) rdfs_namenode_leader == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} DataNodes are dead. `rdfs report` names them."

      - alert: RdfsNearlyFull
        expr: rdfs_namenode_remaining_bytes / rdfs_namenode_capacity_bytes < 0.1 and rdfs_namenode_leader == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Only {{ $value | humanizePercentage }} of the cluster is free. Add DataNodes, or delete files."

      - alert: RdfsDaemonDown
        expr: up{job=~"rdfs-.*"} == 0 or rdfs_ready == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is down, or cannot serve. Its /ready says why."

      - alert: RdfsDiskFailed
        expr: rdfs_datanode_failed_disks > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has {{ $value }} failed disks. Its log names them."

      - alert: RdfsCorruptReplicas
        expr: increase(rdfs_datanode_corrupt_replicas_total[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has found damaged replicas. Check its disks."
