{{- define "mixcascade.parts.infoservice" -}}
{{- $values := .Values.infoservice -}}
{{- if $values.enabled -}}
{{- $any := include "mixcascade.any" . -}}
{{- $stores := include "mixcascade.storeAccess" . | fromYaml -}}
{{- $validation := .Values.certValidation -}}
- id: infoservice
  component: infoservice
  values: {{ toJson $values }}
  kind: Deployment
  key:
    class: infoservice
    commonName: InfoService
    hosts: [{{ include "mixcascade.host" (list . "infoservice") }}]
    existingSecret: {{ toJson $values.existingSecret }}
  flags:
    grpc-listen: '{{ $any }}:6543'
    web-listen: '{{ $any }}:8080'
    trust: /etc/mixcascade/trust/store
    {{- if $validation.enabled }}
    cert-validation: {{ include "mixcascade.host" (list . "cert-validation") }}:{{ dig "ports" "grpc" 7280 $validation.service | int }}
    {{- else }}
    cert-validation: {{ toJson $validation.address }}
    {{- end }}
    cert-validation-trust: /etc/mixcascade/trust/tls
    public-address: {{ toJson $values.publicAddresses }}
    neighbour: {{ toJson $values.neighbours }}
    drain-delay: 10s
    {{- toYaml $stores.flags | nindent 4 }}
  env: {{ toJson $stores.env }}
  volumes: {{ toJson $stores.volumes }}
  ports: {grpc: 6543, web: 8080}
  services:
    - id: infoservice
      ports: {grpc: 6543, web: 8080}
      needsCallersAddress: true
      values: {{ toJson $values.service }}
  admits:
    - ports: [{port: 6543}, {port: 8080}]
  reaches:
    {{- if $validation.enabled }}
    - {{ include "mixcascade.to" (list . "cert-validation" 7280) }}
    {{- else }}
    - {{ include "mixcascade.toPortsOf" (list $validation.address) }}
    {{- end }}
    {{- if $values.neighbours }}
    - {{ include "mixcascade.toPublic" . }}
    {{- end }}
    {{- range $stores.reaches }}
    - {{ toJson . }}
    {{- end }}
{{- end -}}
{{- end -}}
