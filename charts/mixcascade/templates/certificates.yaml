{{- range $part := (include "mixcascade.release" . | fromJson).parts }}
{{- if eq (dig "key" "source" "" .) "cert-manager" }}
{{- $operator := $.Values.keys.operator }}
{{- $addresses := list }}
{{- $names := list }}
{{- range .key.hosts }}
{{- if regexMatch "^[0-9.]+$|:" . }}{{ $addresses = append $addresses . }}{{ else }}{{ $names = append $names . }}{{ end }}
{{- end }}
---
apiVersion: cert-manager.io/v1
kind: Certificate
metadata: {{- include "mixcascade.metadata" (list $ .id .component) | nindent 2 }}
spec:
  secretName: {{ .key.secret }}
  issuerRef: {{ get $.Values.keys.issuers .key.class | toJson }}
  commonName: {{ quote .key.commonName }}
  subject:
    organizations: [{{ toJson $operator.name }}]
    {{- with $operator.country }}
    countries: [{{ upper . | quote }}]
    {{- end }}
  {{- with $names }}
  dnsNames: {{ toJson . }}
  {{- end }}
  {{- with $addresses }}
  ipAddresses: {{ toJson . }}
  {{- end }}
  duration: {{ mul $.Values.keys.days 24 }}h
  usages: [digital signature, server auth, client auth]
  privateKey:
    algorithm: {{ ternary "Ed25519" "ECDSA" (eq .key.class "mix") }}
    encoding: PKCS8
    {{- /* A mix's key is its identity, and neighbours may have pinned it. */}}
    rotationPolicy: Never
{{- end }}
{{- end }}
