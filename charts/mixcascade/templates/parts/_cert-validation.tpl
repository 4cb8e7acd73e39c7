{{- define "mixcascade.parts.certValidation" -}}
{{- $values := .Values.certValidation -}}
{{- if $values.enabled -}}
{{- $name := include "mixcascade.name" (list . "cert-validation") -}}
{{- $host := include "mixcascade.host" (list . "cert-validation") -}}
{{- $hosts := list $host (print $host "." .Values.clusterDomain) (trimSuffix ".svc" $host) $name -}}
- id: cert-validation
  component: cert-validation
  values: {{ toJson $values }}
  kind: Deployment
  {{- /* It stops taking calls on SIGTERM, so it must first have left the Service. */}}
  preStopSeconds: 10
  key:
    class: tls
    commonName: {{ $name }}
    hosts: {{ concat $hosts $values.hosts | uniq | toJson }}
    existingSecret: {{ toJson $values.existingSecret }}
  flags:
    grpc-listen: '{{ include "mixcascade.any" . }}:7280'
    trust: /etc/mixcascade/trust/store
    {{- if $values.mutualTls }}
    client-trust: /etc/mixcascade/trust/callers
    {{- end }}
  ports: {grpc: 7280}
  services:
    - {id: cert-validation, ports: {grpc: 7280}, values: {{ toJson $values.service }}}
  admits:
    - {{ include "mixcascade.from" (list . "infoservice" 7280) }}
    {{- if ne ($values.service.type | default "ClusterIP") "ClusterIP" }}
    - ports: [{port: 7280}]
    {{- else if $values.allowFrom }}
    - {from: {{ toJson $values.allowFrom }}, ports: [{port: 7280}]}
    {{- end }}
{{- end -}}
{{- end -}}
