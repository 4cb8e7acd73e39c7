{{/* Helpers that take several arguments take a list, with the root context first. */}}

{{/*
(root, suffix). 52 characters are the most for a StatefulSet or a CronJob. A name that had to be changed ends
in a hash of the whole, so that it stays distinct.
*/}}
{{- define "mixcascade.name" -}}
{{- $ := first . -}}
{{- $own := ternary $.Release.Name (printf "%s-%s" $.Release.Name $.Chart.Name) (contains $.Chart.Name $.Release.Name) -}}
{{- $whole := printf "%s-%s" ($.Values.fullnameOverride | default $own) (last .) -}}
{{- if regexMatch "^[a-z][a-z0-9-]{0,51}$" $whole -}}
{{- $whole -}}
{{- else -}}
{{- $plain := regexReplaceAll "^([0-9])" (regexReplaceAll "[^a-z0-9]" (lower $whole) "-") "m${1}" -}}
{{- $short := ternary $plain (printf "%s-%s" (trunc 21 $plain) (trunc -21 $plain)) (le (len $plain) 43) -}}
{{- printf "%s-%s" $short (sha256sum $whole | trunc 8) -}}
{{- end -}}
{{- end -}}

{{/* (root, suffix). A Service's name within the cluster. */}}
{{- define "mixcascade.host" -}}
{{ include "mixcascade.name" . }}.{{ (first .).Release.Namespace }}.svc
{{- end -}}

{{/* A cascade's name, as part of an object's. */}}
{{- define "mixcascade.slug" -}}
{{ regexReplaceAll "[^a-z0-9]+" (lower .) "-" | trimAll "-" | default (sha256sum . | trunc 8) }}
{{- end -}}

{{- define "mixcascade.releaseSelector" -}}
app.kubernetes.io/name: {{ .Chart.Name | quote }}
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end -}}

{{/* (root, suffix). Selects one part's pods. */}}
{{- define "mixcascade.selector" -}}
{{ include "mixcascade.releaseSelector" (first .) }}
mixcascade/part: {{ include "mixcascade.name" . }}
{{- end -}}

{{/* (root, suffix, component, further labels). */}}
{{- define "mixcascade.metadata" -}}
{{- $ := first . -}}
name: {{ include "mixcascade.name" (slice . 0 2) }}
namespace: {{ $.Release.Namespace | quote }}
labels:
  {{- include "mixcascade.releaseSelector" $ | nindent 2 }}
  app.kubernetes.io/component: {{ index . 2 }}
  app.kubernetes.io/version: {{ $.Chart.AppVersion | replace "+" "_" | quote }}
  app.kubernetes.io/managed-by: {{ $.Release.Service }}
  helm.sh/chart: {{ printf "%s-%s" $.Chart.Name $.Chart.Version | replace "+" "_" | trunc 63 | quote }}
  {{- with slice . 3 | first }}
  {{- toYaml . | nindent 2 }}
  {{- end }}
{{- end -}}

{{/* (root, image). */}}
{{- define "mixcascade.image" -}}
{{- $ := first . -}}
{{- $image := $.Values.image -}}
{{- with get $image.overrides (last .) -}}
{{- . -}}
{{- else -}}
{{- $repository := required "Set image.repository to where the images are. `make push REPOSITORY=...` builds them and puts them there" $image.repository -}}
{{ trimSuffix "/" $repository }}/{{ last . }}:{{ $image.tag | default $.Chart.AppVersion }}
{{- end -}}
{{- end -}}
