# A change darkens lightpaths for as long as the equipment takes to settle. Lengthen `for` if yours is slower.
groups:
  - name: tightwave
    rules:
      - alert: TightwaveDown
        expr: up{job="tightwave"} == 0
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "The service at {{ $labels.instance }} does not answer."}
      - alert: TightwaveReadingsStale
        expr: tightwave_readings_stale == 1 or time() - tightwave_last_reading_timestamp_seconds > 900
        for: 2m
        labels: {severity: warning}
        annotations: {summary: "There are no fresh readings, so no margin is known."}
      - alert: TightwaveLinkCut
        expr: tightwave_link_cut == 1
        labels: {severity: critical}
        annotations: {summary: "Link {{ $labels.link }} is cut."}
      - alert: TightwaveLightpathsDown
        expr: tightwave_lightpaths{state=~"dark|failing"} > 0
        for: 10m
        labels: {severity: critical}
        annotations: {summary: "{{ $value }} lightpaths are {{ $labels.state }}."}
      - alert: TightwaveMarginInDoubt
        expr: tightwave_lightpaths{state=~"thin|unknown"} > 0
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "The margin of {{ $value }} lightpaths is {{ $labels.state }}."}
      - alert: TightwaveDeviceUnreachable
        expr: tightwave_device_up == 0
        for: 2m
        labels: {severity: warning}
        annotations: {summary: "Device {{ $labels.device }} does not answer."}
      - alert: TightwaveDrift
        expr: tightwave_drift > 0
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "The devices differ from what was applied, in {{ $value }} places."}
      - alert: TightwaveJobFailed
        expr: increase(tightwave_jobs_total{state="failed", kind!="plan"}[15m]) > 0
        labels: {severity: info}
        annotations: {summary: "A job of the kind {{ $labels.kind }} has failed."}
