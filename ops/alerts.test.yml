# promtool test rules ops/alerts.test.yml
rule_files: [alerts.yml]
evaluation_interval: 1m
tests:
  - name: a daemon that is gone, or that no longer patrols, is silent
    interval: 1m
    input_series:
      - { series: 'up{instance="gone", job="townwatch"}', values: 1x5 0x10 }
      - { series: 'up{instance="well", job="townwatch"}', values: 1x15 }
      - { series: 'townwatch_last_patrol_timestamp_seconds{instance="well", job="townwatch"}', values: 0+60x15 }
      - { series: 'up{instance="stuck", job="townwatch"}', values: 1x15 }
      - { series: 'townwatch_last_patrol_timestamp_seconds{instance="stuck", job="townwatch"}', values: 0x15 }
    alert_rule_test:
      - { alertname: TownwatchSilent, eval_time: 7m }
      - alertname: TownwatchSilent
        eval_time: 9m
        exp_alerts:
          - exp_labels: { severity: critical, job: townwatch, instance: gone }
            exp_annotations: { summary: "Nobody is watching the agents of gone" }
          - exp_labels: { severity: critical, job: townwatch, instance: stuck }
            exp_annotations: { summary: "Nobody is watching the agents of stuck" }

  - name: degraded mode that lasts
    interval: 1m
    input_series:
      - { series: 'townwatch_mode{instance="a", mode="degraded"}', values: 1x10 }
      - { series: 'townwatch_mode{instance="b", mode="degraded"}', values: 0x10 }
      - { series: 'townwatch_mode{instance="b", mode="normal"}', values: 1x10 }
    alert_rule_test:
      - { alertname: TownwatchDegraded, eval_time: 4m }
      - alertname: TownwatchDegraded
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, mode: degraded }
            exp_annotations: { summary: "tmux does not answer on a" }

  - name: an agent that goes from dead to quarantined is down all along
    interval: 1m
    input_series:
      - { series: 'townwatch_agents{instance="a", state="dead"}', values: 1x10 0x20 }
      - { series: 'townwatch_agents{instance="a", state="quarantined"}', values: 0x10 1x20 }
      - { series: 'townwatch_agents{instance="a", state="idle"}', values: 4x30 }
    alert_rule_test:
      - { alertname: TownwatchAgentsDown, eval_time: 19m }
      - alertname: TownwatchAgentsDown
        eval_time: 21m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations: { summary: "Agents that have not recovered on a: 1" }

  - name: a few restarts are no loop
    interval: 1m
    input_series:
      - { series: 'townwatch_restarts_total{instance="a", agent="api"}', values: 0+1x20 }
      - { series: 'townwatch_restarts_total{instance="a", agent="web"}', values: 40x10 41x10 }
    alert_rule_test:
      - { alertname: TownwatchRestartLoop, eval_time: 2m }
      - alertname: TownwatchRestartLoop
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, agent: api }
            exp_annotations: { summary: "api keeps being restarted on a" }

  - name: alerts that stay undelivered
    interval: 1m
    input_series:
      - { series: 'townwatch_alerts_undelivered{instance="a"}', values: 1x15 }
      - { series: 'townwatch_alerts_undelivered{instance="b"}', values: 1 0x15 }
    alert_rule_test:
      - { alertname: TownwatchAlertsUndelivered, eval_time: 9m }
      - alertname: TownwatchAlertsUndelivered
        eval_time: 11m
        exp_alerts:
          - exp_labels: { severity: critical, instance: a }
            exp_annotations: { summary: "An alert channel of a is failing" }

  - name: late ticks, a long queue and a full mailbox each count as overload
    interval: 1m
    input_series:
      - { series: 'townwatch_tick_lateness_seconds{instance="a"}', values: 30x20 }
      - { series: 'townwatch_warrants_queued{instance="b"}', values: 50x20 }
      - { series: 'townwatch_mailbox_depth{instance="c", actor="keeper"}', values: 500x20 }
      - { series: 'townwatch_mailbox_depth{instance="d", actor="keeper"}', values: 2x20 }
    alert_rule_test:
      - { alertname: TownwatchOverloaded, eval_time: 14m }
      - alertname: TownwatchOverloaded
        eval_time: 16m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations: { summary: "townwatch is falling behind on a" }
          - exp_labels: { severity: warning, instance: b }
            exp_annotations: { summary: "townwatch is falling behind on b" }
          - exp_labels: { severity: warning, instance: c }
            exp_annotations: { summary: "townwatch is falling behind on c" }
