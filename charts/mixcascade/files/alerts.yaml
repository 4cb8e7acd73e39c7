# Prometheus reads this file as it is. The chart narrows the job matcher to one release.
groups:
  - name: mixcascade
    rules:
      - alert: MixcascadePodDown
        expr: up{job=~".*mixcascade.*"} == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.pod }} does not answer. If it runs, check networkPolicy.metricsFrom.'
      - alert: MixcascadeCascadeDown
        expr: mixcascade_mix_ready{job=~".*mixcascade.*"} == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: '{{ $labels.pod }} takes no new channels. `mixcascade ctl status` in the pod says why.'
      - alert: MixcascadeCertificateNotRenewed
        # The chart puts in a sixth of keys.days: half of the time between renewal and expiry.
        expr: mixcascade_mix_certificate_expiry_timestamp_seconds{job=~".*mixcascade.*"} - time() < 360 * 3600
        labels: {severity: critical}
        annotations:
          summary: 'The certificate of {{ $labels.pod }} is overdue for renewal. Look at the key Job or the issuer.'
      - alert: MixcascadeMixBusy
        expr: >-
          rate(process_cpu_seconds_total{job=~".*mixcascade.*"}[10m]) > 0.9
          and on (instance) mixcascade_mix_ready{job=~".*mixcascade.*"}
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.pod }} uses a whole core, and cells pass through one. Add a cascade.'
      - alert: MixcascadeSlicesEndEarly
        # More than one every two minutes for each cohort. Members who come and go are not counted.
        expr: >-
          sum without (cause) (rate(mixcascade_mix_slices_ended_total{job=~".*mixcascade.*",cause=~"member-at-fault|bad-.*|mix-at-fault|refused"}[10m]))
          > (mixcascade_mix_cohorts{job=~".*mixcascade.*"} > 0) / 120
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: 'Slices at {{ $labels.pod }} keep ending at faults. A mix or users may be trying to single members out, or the mix is overloaded.'
      - alert: MixcascadeRedisAway
        expr: mixcascade_infoservice_store_connected{job=~".*mixcascade.*"} == 0
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: '{{ $labels.pod }} cannot write to Redis. Its entries expire within 15 minutes.'
      - alert: MixcascadeNatsAway
        expr: mixcascade_infoservice_bus_connected{job=~".*mixcascade.*"} == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.pod }} cannot reach NATS, and hears of changes late.'
      - alert: MixcascadeAnnouncementsFail
        expr: rate(mixcascade_infoservice_announcements_total{job=~".*mixcascade.*",outcome="unavailable"}[5m]) > 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: '{{ $labels.pod }} turns announcements away, because cert-validation or Redis does not answer.'
      - alert: MixcascadeNeighbourAway
        expr: mixcascade_infoservice_neighbour_up{job=~".*mixcascade.*"} == 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.pod }} cannot reach the InfoService {{ $labels.neighbour }}.'
      - alert: MixcascadeTrustNotReloaded
        expr: mixcascade_cert_validation_reload_failing{job=~".*mixcascade.*"} == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: '{{ $labels.pod }} cannot read a changed root, CRL or certificate, and still uses the old ones.'
