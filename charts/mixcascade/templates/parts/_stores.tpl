{{/*
The built-in Redis and NATS. Redis keeps nothing on disk, because mixes and forwarders announce themselves
again and again.
*/}}
{{- define "mixcascade.parts.stores" -}}
{{- $ports := dict "redis" 6379 "nats" 4222 -}}
{{- range $name := include "mixcascade.storesInUse" . | fromJsonArray }}
{{- $values := get $.Values $name }}
{{- $port := get $ports $name }}
{{- if not $values.url }}
- id: {{ $name }}
  component: {{ $name }}
  values: {{ toJson $values }}
  kind: StatefulSet
  passwords: [{{ $name }}]
  env:
    - {{ include "mixcascade.fromSecret" (list "PASSWORD" (include "mixcascade.name" (list $ $name)) "password") }}
  {{- if eq $name "redis" }}
  {{- /* Redis wipes its arguments from the list of processes as it starts. */}}
  command: [redis-server, --requirepass, $(PASSWORD), --save, '', --appendonly, 'no', --dir, /]
  {{- else }}
  command: [nats-server, --config, /etc/mixcascade/nats/nats.conf]
  volumes:
    - name: config
      path: /etc/mixcascade/nats
      source: {configMap: {name: {{ include "mixcascade.name" (list $ "nats") }}}}
  config:
    nats.conf: |
      port: {{ $port }}
      authorization { user: mixcascade, password: $PASSWORD }
  {{- end }}
  ports: { {{ $name }}: {{ $port }} }
  services:
    - {id: {{ $name }}, ports: { {{ $name }}: {{ $port }} }}
  admits:
    - {{ include "mixcascade.from" (list $ "infoservice" $port) }}
    - {{ include "mixcascade.from" (list $ "forwarder-captcha" $port) }}
{{- end }}
{{- end }}
{{- end -}}

{{/* NATS only tells of changes in Redis, so it is of no use alone. */}}
{{- define "mixcascade.storesInUse" -}}
{{- if and .Values.redis.enabled (or .Values.infoservice.enabled .Values.forwarderCaptcha.enabled) -}}
["redis"{{ if .Values.nats.enabled }}, "nats"{{ end }}]
{{- else -}}
[]
{{- end -}}
{{- end -}}

{{/* The flags, variables, volumes and egress rules of a part that uses Redis and NATS. */}}
{{- define "mixcascade.storeAccess" -}}
{{- $flags := dict "installation" (printf "%s_%s" .Release.Namespace (include "mixcascade.name" (list . "store"))) -}}
{{- $env := list -}}
{{- $volumes := list -}}
{{- $reaches := list -}}
{{- $ports := dict "redis" (list 6379 26379) "nats" (list 4222) -}}
{{- range $name := include "mixcascade.storesInUse" . | fromJsonArray -}}
  {{- $values := get $.Values $name -}}
  {{- $secret := $values.existingSecret -}}
  {{- $keys := dict "PASSWORD" $values.passwordKey "SENTINEL_PASSWORD" $values.sentinelPasswordKey -}}
  {{- if $values.url -}}
    {{- $_ := set $flags (print $name "-url") $values.url -}}
    {{- $reaches = append $reaches (include "mixcascade.toPortsOf" (prepend (get $ports $name) $values.url) | fromJson) -}}
    {{- if and $secret $values.caKey -}}
      {{- $path := printf "/etc/mixcascade/%s-ca" $name -}}
      {{- $source := dict "secret" (dict "secretName" $secret "items" (list (dict "key" $values.caKey "path" "ca.pem"))) -}}
      {{- $volumes = append $volumes (dict "name" (print $name "-ca") "path" $path "source" $source) -}}
      {{- $_ = set $flags (print $name "-ca") (print $path "/ca.pem") -}}
    {{- end -}}
  {{- else -}}
    {{- $secret = include "mixcascade.name" (list $ $name) -}}
    {{- $keys = dict "PASSWORD" "password" -}}
    {{- $user := ternary "mixcascade@" "" (eq $name "nats") -}}
    {{- $_ := set $flags (print $name "-url") (printf "%s://%s%s" $name $user (include "mixcascade.host" (list $ $name))) -}}
    {{- $reaches = append $reaches (include "mixcascade.to" (list $ $name (get $ports $name | first)) | fromJson) -}}
  {{- end -}}
  {{- range $variable, $key := $keys -}}
    {{- if and $secret $key -}}
      {{- $arguments := list (printf "MIXCASCADE_%s_%s" (upper $name) $variable) $secret $key -}}
      {{- $env = append $env (include "mixcascade.fromSecret" $arguments | fromJson) -}}
    {{- end -}}
  {{- end -}}
{{- end -}}
{{- dict "flags" $flags "env" $env "volumes" $volumes "reaches" $reaches | toJson -}}
{{- end -}}
