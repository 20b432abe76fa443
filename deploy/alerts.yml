# Example Prometheus rules for one cluster, scraped as the job "d3store".
# docs/monitoring.md lists the metrics.
#
# The cluster's figures move from one metaserver to another with the leadership.
# max() drops the instance, so that an election does not restart a rule's timer.
groups:
  - name: d3store-data
    rules:
      - alert: D3StripesUnreadable
        expr: max(d3store_cluster_stripes{health="unreadable"}) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} stripes have too few blocks left to be read."
          description: Bring back the nodes that `d3ctl status` shows as down. `d3ctl fsck` names the objects.

      - alert: D3WritesRefused
        expr: max(d3store_cluster_writable) == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The cluster refuses writes.
          description: Too few nodes can take a block, or there is no layout. `d3ctl status` gives the cause and the fix.

      - alert: D3StripesDegraded
        expr: max(d3store_cluster_stripes{health="degraded"}) > 0
        for: 6h
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} stripes are missing a block, and some have been for six hours."
          description: "`d3ctl repair status` shows the time left. If links have room, raise repair-limit."

      - alert: D3RepairStuck
        expr: max(d3store_repair_stripes{state="stuck"}) > 0
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} stripes cannot be repaired."
          description: A lost block has nowhere to go, or too few blocks are left. Add or restore a node.

      - alert: D3RepairPaused
        expr: max(d3store_repair_paused) == 1
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: Repair has been paused for an hour.
          description: Run `d3ctl repair resume`.

      - alert: D3DeletionFrozen
        expr: max(d3store_cluster_frozen) == 1
        for: 1d
        labels: {severity: warning}
        annotations:
          summary: Deletion has been frozen for a day, after a restore or a rollback, so no space is freed.
          description: "`d3ctl status` says how to lift the freeze."

      - alert: D3ClusterFilling
        expr: max(d3store_cluster_free_bytes / d3store_cluster_capacity_bytes) < 0.2
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "Only {{ $value | humanizePercentage }} of the cluster is free."
          description: Repair needs room for a failed node's blocks. Add nodes or delete objects.

  - name: d3store-servers
    rules:
      - alert: D3NoLeader
        expr: absent(d3store_cluster_status_ok == 1)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No metaserver is leading, so nothing can be read or written.
          description: A majority of the metaservers must be running and able to reach each other.

      - alert: D3MetaserversOut
        expr: max by (state) (d3store_cluster_metaservers{state=~"down|hung"}) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} metaservers are {{ $labels.state }}."
          description: "`d3ctl status` names them, and says what one more failure would cost."

      - alert: D3ServerUnreachable
        expr: up{job="d3store"} == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not answer."
          description: Check the machine and its service.

      - alert: D3NodesDown
        expr: max(d3store_cluster_nodes{state="down"} - d3store_cluster_maintenance_nodes{state="down"}) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} datanodes send no heartbeats, and are not in maintenance."
          description: Restart them, or run `d3ctl fail-node` to repair without waiting for repair-after.

      - alert: D3NodeFilling
        expr: d3store_datanode_free_bytes / d3store_datanode_capacity_bytes < 0.1
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "Only {{ $value | humanizePercentage }} of {{ $labels.instance }} is free."
          description: Check for other files on its disks, or add nodes.

      - alert: D3MetaserverMending
        expr: d3store_meta_mending == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has found damage in its metadata, and is copying it from the others."
          description: Its log names the file. Check its disk.

      - alert: D3NeedsOperator
        expr: max(d3store_cluster_warnings) > 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: The cluster has had a warning for an hour.
          description: "`d3ctl status` gives the cause and the fix."

      - alert: D3DiskFailed
        expr: d3store_datanode_failed_disks > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has {{ $value }} missing or failed disks."
          description: "`d3ctl status` names the directories. Mount or replace the disks."

      - alert: D3DisksSick
        expr: max by (state) (d3store_cluster_disks{state=~"slow|read-only|hung"}) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} disks are {{ $labels.state }}."
          description: "`d3ctl status` names them. Read the kernel's log on their machines."

      - alert: D3BadBlocks
        expr: increase(d3store_datanode_bad_blocks_total[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has found damaged blocks."
          description: They are repaired without help, but a disk may be failing.

      # Unavailable is left out: it is how a follower points at the leader.
      - alert: D3RequestsFailing
        expr: |
          sum by (instance) (rate(d3store_requests_total{code=~"Internal|Unknown|DataLoss|DeadlineExceeded"}[5m]))
            / sum by (instance) (rate(d3store_requests_total[5m])) > 0.05
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the calls to {{ $labels.instance }} fail."
          description: Its log gives the reasons.
