# Prometheus rules for townwatch. They expect its scrape job to be named "townwatch".
groups:
  - name: townwatch
    rules:
      - alert: TownwatchSilent
        # The second half finds a daemon that still answers but has stopped looking at its agents.
        expr: >
          up{job="townwatch"} == 0
          or time() - townwatch_last_patrol_timestamp_seconds > 300
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "Nobody is watching the agents of {{ $labels.instance }}"
      - alert: TownwatchDegraded
        expr: townwatch_mode{mode="degraded"} == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "tmux does not answer on {{ $labels.instance }}"
      - alert: TownwatchAgentsDown
        expr: sum without (state) (townwatch_agents{state=~"dead|quarantined|stalled|auth-error"}) > 0
        for: 20m
        labels: { severity: warning }
        annotations:
          summary: "Agents that have not recovered on {{ $labels.instance }}: {{ $value }}"
      - alert: TownwatchRestartLoop
        expr: increase(townwatch_restarts_total[1h]) > 5
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.agent }} keeps being restarted on {{ $labels.instance }}"
      - alert: TownwatchAlertsUndelivered
        expr: townwatch_alerts_undelivered > 0
        for: 10m
        labels: { severity: critical }
        annotations:
          summary: "An alert channel of {{ $labels.instance }} is failing"
      - alert: TownwatchOverloaded
        expr: >
          townwatch_tick_lateness_seconds > 10
          or townwatch_warrants_queued > 20
          or max without (actor) (townwatch_mailbox_depth) > 100
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "townwatch is falling behind on {{ $labels.instance }}"
