{{- $release := include "mixcascade.release" . | fromJson }}
{{- range $part := $release.parts }}
{{- $metadata := include "mixcascade.metadata" (list $ .id .component) }}
{{- $name := include "mixcascade.name" (list $ .id) }}
{{- $selector := include "mixcascade.selector" (list $ .id) }}
{{- $autoscaled := dig "autoscaling" "enabled" false .values }}
{{- if .kind }}
---
apiVersion: apps/v1
kind: {{ .kind }}
metadata: {{- $metadata | nindent 2 }}
spec:
  {{- if eq .kind "StatefulSet" }}
  {{- /* Unlike a Deployment, it starts no second pod while the first still drains. */}}
  replicas: 1
  serviceName: {{ $name }}
  {{- /* Otherwise a pod that is not ready would never be replaced by an upgrade. */}}
  podManagementPolicy: Parallel
  {{- else }}
  {{- if not $autoscaled }}
  replicas: {{ int .values.replicaCount }}
  {{- end }}
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 25%}
  {{- end }}
  selector:
    matchLabels: {{- $selector | nindent 6 }}
  template: {{- include "mixcascade.pod" (list $ $release $part) | nindent 4 }}
{{- end }}
{{- if eq (toString .kind) "Deployment" }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {{- $metadata | nindent 2 }}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {{- $selector | nindent 6 }}
{{- end }}
{{- if $autoscaled }}
{{- with .values.autoscaling }}
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata: {{- $metadata | nindent 2 }}
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: {{ $name }}}
  minReplicas: {{ int .minReplicas }}
  maxReplicas: {{ int .maxReplicas }}
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: {type: Utilization, averageUtilization: {{ int .targetCPUUtilizationPercentage }}}
{{- end }}
{{- end }}
{{- with .config }}
---
apiVersion: v1
kind: ConfigMap
metadata: {{- $metadata | nindent 2 }}
data: {{- toYaml . | nindent 2 }}
{{- end }}
{{- end }}
