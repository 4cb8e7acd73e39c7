{{/*
The release as data, from which every object is rendered. Each file in parts/ describes its parts:

  id          the suffix of its objects' names
  component   its command and its image
  values      its section of the values
  kind        Deployment, or StatefulSet for what must never run twice; none while it cannot start
  flags       of the command; `command` replaces them for a program that is not ours
  ports       by name, besides `health`
  services    {id, values, ports, ...}
  key         {class, commonName, hosts, existingSecret}
  passwords   the suffixes of Secrets that the key Job fills
  admits      NetworkPolicy ingress rules
  reaches     NetworkPolicy egress rules
  env, volumes, stopSeconds, preStopSeconds

This adds each key's `secret` and `source`, and `jobClasses`: the classes whose roots the key Job keeps.
*/}}
{{- define "mixcascade.release" -}}
{{- $parts := list -}}
{{- range list "mixes" "infoservice" "certValidation" "forwarderCaptcha" "client" "stores" -}}
  {{- $described := include (print "mixcascade.parts." .) $ | fromYamlArray -}}
  {{- range $described }}{{ if kindIs "string" . }}{{ fail . }}{{ end }}{{ end -}}
  {{- $parts = concat $parts $described -}}
{{- end -}}
{{- $classes := list -}}
{{- range $part := $parts -}}
  {{- with $key := .key -}}
    {{- $source := ternary "cert-manager" "job" (hasKey $.Values.keys.issuers .class) -}}
    {{- $_ := set $key "source" (ternary $source "existing" (empty .existingSecret)) -}}
    {{- $_ = set $key "secret" (.existingSecret | default (include "mixcascade.name" (list $ (print $part.id "-key")))) -}}
    {{- if eq .source "job" }}{{ $classes = append $classes .class }}{{ end -}}
  {{- end -}}
{{- end -}}
{{- dict "parts" $parts "jobClasses" (uniq $classes) | toJson -}}
{{- end -}}

{{/* The address that every listener takes. */}}
{{- define "mixcascade.any" -}}
{{ ternary "[::]" "0.0.0.0" .Values.ipv6 }}
{{- end -}}

{{/* Every InfoService that mixes and clients use, as a JSON list. */}}
{{- define "mixcascade.infoservices" -}}
{{- $own := list -}}
{{- if .Values.infoservice.enabled -}}
{{- $port := dig "ports" "grpc" 6543 .Values.infoservice.service | int -}}
{{- $own = list (printf "%s:%d" (include "mixcascade.host" (list . "infoservice")) $port) -}}
{{- end -}}
{{- concat $own .Values.externalInfoservices | toJson -}}
{{- end -}}

{{/* The cascades, with their defaults filled in. */}}
{{- define "mixcascade.cascades" -}}
{{- $cascades := list -}}
{{- range ternary .Values.cascades list .Values.mix.enabled -}}
  {{- $name := .name | default "main" -}}
  {{- $defaults := dict "name" $name "mixes" 3 "strategy" "timed" "slug" (include "mixcascade.slug" $name) -}}
  {{- range list "entry" "exit" "link" "previous" "next" }}{{ $_ := set $defaults . dict }}{{ end -}}
  {{- $cascades = append $cascades (mergeOverwrite $defaults (deepCopy $.Values.mix) (deepCopy .)) -}}
{{- end -}}
{{- toJson $cascades -}}
{{- end -}}

{{/* (root, cascade). The first mix's address within the cluster. */}}
{{- define "mixcascade.entryAddress" -}}
{{- $cascade := last . -}}
{{- $port := dig "service" "ports" "entry" 6544 $cascade.entry | int -}}
{{ include "mixcascade.host" (list (first .) (print $cascade.slug "-entry")) }}:{{ $port }}
{{- end -}}
