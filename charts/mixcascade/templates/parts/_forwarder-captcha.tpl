{{- define "mixcascade.parts.forwarderCaptcha" -}}
{{- $values := .Values.forwarderCaptcha -}}
{{- if $values.enabled -}}
{{- $any := include "mixcascade.any" . -}}
{{- $stores := include "mixcascade.storeAccess" . | fromYaml -}}
{{- $mail := $values.mail -}}
{{- $distributionKey := $values.distributionKeySecret | default (include "mixcascade.name" (list . "distribution-key")) -}}
- id: forwarder-captcha
  component: forwarder-captcha
  values: {{ toJson $values }}
  kind: Deployment
  key:
    class: infoservice
    commonName: forwarder-captcha
    hosts: [{{ include "mixcascade.host" (list . "forwarder-captcha") }}]
    existingSecret: {{ toJson $values.existingSecret }}
  {{- if not $values.distributionKeySecret }}
  passwords: [distribution-key]
  {{- end }}
  flags:
    grpc-listen: '{{ $any }}:6560'
    web-listen: '{{ $any }}:6561'
    trusted-proxies: {{ toJson $values.trustedProxies }}
    drain-delay: 10s
    {{- if $mail.address }}
    smtp-listen: '{{ $any }}:2525'
    mail-address: {{ toJson $mail.address }}
    mail-relay: {{ toJson $mail.relay }}
    {{- end }}
    {{- toYaml $stores.flags | nindent 4 }}
  env:
    - {{ include "mixcascade.fromSecret" (list "MIXCASCADE_DISTRIBUTION_KEY" $distributionKey "password") }}
    {{- if and $mail.address $mail.relaySecret }}
    - {{ include "mixcascade.fromSecret" (list "MIXCASCADE_MAIL_RELAY_PASSWORD" $mail.relaySecret "password") }}
    {{- end }}
    {{- range $stores.env }}
    - {{ toJson . }}
    {{- end }}
  volumes: {{ toJson $stores.volumes }}
  ports: {grpc: 6560, web: 6561{{ if $mail.address }}, smtp: 2525{{ end }}}
  services:
    - id: forwarder-captcha
      ports: {grpc: 6560, web: 6561{{ if $mail.address }}, smtp: 25{{ end }}}
      needsCallersAddress: true
      values: {{ toJson $values.service }}
  admits:
    - ports: [{port: 6560}, {port: 6561}{{ if $mail.address }}, {port: 2525}{{ end }}]
  reaches:
    {{- /* It dials each forwarder back. */}}
    - {{ include "mixcascade.toPublic" . }}
    {{- if $mail.address }}
    - {{ include "mixcascade.toPortsOf" (list $mail.relay 25 465 587) }}
    {{- end }}
    {{- range $stores.reaches }}
    - {{ toJson . }}
    {{- end }}
{{- end -}}
{{- end -}}
