{{- if not .Values.trust.existingConfigMap }}
apiVersion: v1
kind: ConfigMap
metadata: {{- include "mixcascade.metadata" (list . "trust" "trust") | nindent 2 }}
{{- $data := dict }}
{{- range $class, $pem := .Values.trust }}
{{- if trim $pem }}{{ $_ := set $data (print $class ".pem") $pem }}{{ end }}
{{- end }}
{{- with $data }}
data: {{ toJson . }}
{{- end }}
{{- end }}
