{{- define "mixcascade.parts.client" -}}
{{- $values := .Values.client -}}
{{- if $values.enabled -}}
- id: client
  component: client
  values: {{ toJson $values }}
  kind: Deployment
  preStopSeconds: 10
  flags:
    proxy-host: '{{ include "mixcascade.any" . }}'
    proxy-port: 1080
    trust: /etc/mixcascade/trust/store
    infoservice: {{ include "mixcascade.infoservices" . }}
  ports: {proxy: 1080}
  services:
    - {id: client, ports: {proxy: 1080}}
  {{- with $values.allowFrom }}
  admits:
    - {from: {{ toJson . }}, ports: [{port: 1080}]}
  {{- end }}
  reaches: {{ include "mixcascade.clientRules" . }}
{{- end -}}
{{- end -}}
