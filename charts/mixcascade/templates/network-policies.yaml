{{- if .Values.networkPolicy.enabled }}
{{- range (include "mixcascade.release" . | fromJson).parts }}
{{- $admits := .admits | default list }}
{{- if and (not .command) $.Values.networkPolicy.metricsFrom }}
{{- $admits = append $admits (dict "from" $.Values.networkPolicy.metricsFrom "ports" (list (dict "port" 9090))) }}
{{- end }}
---
{{ include "mixcascade.networkPolicy" (list $ (set . "admits" $admits)) }}
{{- end }}
{{- end }}
