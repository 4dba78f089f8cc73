# For `promtool test rules`.
rule_files: [../../../firmware_configs/prometheus/alerts.yml]
evaluation_interval: 5m
tests:
  - name: an expected overload gives way to the real one, which then clears
    interval: 5m
    input_series:
      - {series: 'feedercast_overloaded{site="a",meter="t1"}', values: 0 0 1 0}
      - {series: 'feedercast_next_overload_need_kw{site="a",meter="t1"}', values: _ 42.4 50 stale}
    alert_rule_test:
      - {eval_time: 0m, alertname: FeederOverloadExpected}
      - eval_time: 5m
        alertname: FeederOverloadExpected
        exp_alerts:
          - exp_labels: {severity: warning, site: a, meter: t1}
            exp_annotations: {summary: "a/t1 is heading for an overload, and needs 42 kW"}
      - {eval_time: 5m, alertname: FeederOverloaded}
      - {eval_time: 10m, alertname: FeederOverloadExpected}
      - eval_time: 10m
        alertname: FeederOverloaded
        exp_alerts:
          - exp_labels: {severity: critical, site: a, meter: t1}
            exp_annotations: {summary: a/t1 is past its rating}
      - {eval_time: 15m, alertname: FeederOverloaded}
      - {eval_time: 15m, alertname: FeederOverloadExpected}

  - name: stale feeders are one alert once the broker is lost
    interval: 5m
    input_series:
      - {series: 'feedercast_stale{job="feedercast",site="a",meter="t1"}', values: 1x40}
      - {series: 'feedercast_problems{job="feedercast",site="a",meter="t1"}', values: 1x40}
      - {series: 'feedercast_monitor_connected{job="feedercast"}', values: 1x4 0x35}
    alert_rule_test:
      - {eval_time: 10m, alertname: FeederDataStale}
      - eval_time: 20m
        alertname: FeederDataStale
        exp_alerts:
          - exp_labels: {severity: warning, job: feedercast, site: a, meter: t1}
            exp_annotations: {summary: "a/t1 has stale data, so an overload would be missed"}
      - {eval_time: 20m, alertname: FeederMonitorDown}
      - {eval_time: 35m, alertname: FeederDataStale}
      - {eval_time: 3h, alertname: FeederProblem}
      - eval_time: 35m
        alertname: FeederMonitorDown
        exp_alerts: &down
          - exp_labels: {severity: critical, job: feedercast}
            exp_annotations: {summary: "The monitor is down or has lost its broker, so no feeder is being watched"}

  - name: an alarm that stays unknown, unless its feeder is stale
    interval: 5m
    input_series:
      - {series: 'feedercast_alarm_unknown{site="a",meter="t1"}', values: 1x30}
      - {series: 'feedercast_alarm_unknown{site="a",meter="t2"}', values: 1x30}
      - {series: 'feedercast_stale{site="a",meter="t2"}', values: 1x30}
    alert_rule_test:
      - {eval_time: 1h, alertname: FeederAlarmUnknown}
      - eval_time: 2h
        alertname: FeederAlarmUnknown
        exp_alerts:
          - exp_labels: {severity: warning, site: a, meter: t1}
            exp_annotations: {summary: "a/t1 has no forecast, so an overload would be missed"}

  - name: a monitor that cannot be scraped
    interval: 5m
    input_series:
      - {series: 'up{job="feedercast"}', values: 0x3}
    alert_rule_test:
      - {eval_time: 10m, alertname: FeederMonitorDown, exp_alerts: *down}

  - name: only lasting problems and poor forecasts are raised
    interval: 5m
    input_series:
      - {series: 'feedercast_problems{site="a",meter="t1"}', values: 2x30}
      - {series: 'feedercast_day_ahead_error_ratio{site="a",meter="t1"}', values: 1.1x900}
      - {series: 'feedercast_day_ahead_error_ratio{site="a",meter="t2"}', values: 0.6x900}
    alert_rule_test:
      - {eval_time: 1h, alertname: FeederProblem}
      - eval_time: 2h
        alertname: FeederProblem
        exp_alerts:
          - exp_labels: {severity: info, site: a, meter: t1}
            exp_annotations: {summary: "a/t1 reports a problem: its page gives the cure"}
      - {eval_time: 2d, alertname: FeederForecastNoBetterThanNaive}
      - eval_time: 3d
        alertname: FeederForecastNoBetterThanNaive
        exp_alerts:
          - exp_labels: {severity: info, site: a, meter: t1}
            exp_annotations: {summary: a/t1 is forecast no better than by repeating yesterday}
