# Alert rules for `feedercast monitor`. List this file under `rule_files`, and scrape the monitor as the job `feedercast`.
groups:
  - name: feedercast
    rules:
      # It keeps firing if the site then falls silent: only a later alarm clears it.
      - alert: FeederOverloaded
        expr: feedercast_overloaded == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.site }}/{{ $labels.meter }} is past its rating"

      - alert: FeederOverloadExpected
        expr: feedercast_next_overload_need_kw unless feedercast_overloaded == 1
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.site }}/{{ $labels.meter }} is heading for an overload, and needs {{ printf "%.0f" $value }} kW'

      - alert: FeederFirmRatingAtRisk
        expr: feedercast_firm_at_risk == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }}/{{ $labels.meter }} could not carry its load with a transformer out"

      # When the monitor loses its broker every feeder is stale, and one alert says so.
      - alert: FeederDataStale
        expr: feedercast_stale == 1 and on (job, instance) feedercast_monitor_connected == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }}/{{ $labels.meter }} has stale data, so an overload would be missed"

      # A new meter has no forecast in its first hours, and a dead one is already stale.
      - alert: FeederAlarmUnknown
        expr: feedercast_alarm_unknown == 1 unless feedercast_stale == 1
        for: 2h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }}/{{ $labels.meter }} has no forecast, so an overload would be missed"

      - alert: FeederProblem
        expr: feedercast_problems > 0 unless feedercast_stale == 1
        for: 2h
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.site }}/{{ $labels.meter }} reports a problem: its page gives the cure"

      - alert: FeederForecastNoBetterThanNaive
        expr: feedercast_day_ahead_error_ratio >= 1 unless feedercast_stale == 1
        for: 3d
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.site }}/{{ $labels.meter }} is forecast no better than by repeating yesterday"

      - alert: FeederMonitorDown
        expr: feedercast_monitor_connected == 0 or up{job="feedercast"} == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The monitor is down or has lost its broker, so no feeder is being watched"
