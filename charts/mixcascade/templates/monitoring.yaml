{{- $monitoring := .Values.monitoring }}
{{- $job := include "mixcascade.name" (list . "metrics") }}
{{- if $monitoring.serviceMonitor.enabled }}
---
{{- /* A Service of its own, so that no load balancer publishes metrics. Redis and NATS have no such port. */}}
apiVersion: v1
kind: Service
metadata: {{- include "mixcascade.metadata" (list . "metrics" "metrics") | nindent 2 }}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {{- include "mixcascade.releaseSelector" . | nindent 4 }}
  ports:
    - {name: health, port: 9090, targetPort: health}
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata: {{- include "mixcascade.metadata" (list . "metrics" "metrics" $monitoring.serviceMonitor.labels) | nindent 2 }}
spec:
  selector:
    matchLabels:
      {{- include "mixcascade.releaseSelector" . | nindent 6 }}
      app.kubernetes.io/component: metrics
  endpoints:
    - {port: health, interval: {{ quote $monitoring.serviceMonitor.interval }}}
{{- end }}
{{- if $monitoring.prometheusRule.enabled }}
{{- $scope := printf "namespace=%q,job=%q" .Release.Namespace $job }}
{{- $rules := .Files.Get "files/alerts.yaml" | replace "job=~\".*mixcascade.*\"" $scope }}
{{- $rules = replace "360 * 3600" (printf "%d * 3600" (mul .Values.keys.days 4)) $rules }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata: {{- include "mixcascade.metadata" (list . "alerts" "metrics" $monitoring.prometheusRule.labels) | nindent 2 }}
spec: {{- fromYaml $rules | toYaml | nindent 2 }}
{{- end }}
{{- if $monitoring.dashboard.enabled }}
---
apiVersion: v1
kind: ConfigMap
metadata: {{- include "mixcascade.metadata" (list . "dashboard" "metrics" $monitoring.dashboard.labels) | nindent 2 }}
data:
  mixcascade.json: {{ .Files.Get "files/dashboard.json" | toJson }}
{{- end }}
