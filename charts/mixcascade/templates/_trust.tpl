{{/*
(root, release). Public roots and CRLs: `own.pem` from the key Job, `given.pem` from the values.

  store/     the trust store, with a folder for each class
  tls/       for cert-validation's TLS certificate
  callers/   for cert-validation's callers

Every given file is listed whether it is set or not, so that setting one restarts no pod.
*/}}
{{- define "mixcascade.trustVolume" -}}
{{- $ := first . -}}
{{- $jobClasses := (last .).jobClasses -}}
{{- $folders := dict "unclassed" (list "store") "tls" (list "tls") "callers" (list "callers") -}}
{{- range list "mix" "update" "payment" "terms" }}{{ $_ := set $folders . (list (print "store/" .)) }}{{ end -}}
{{- $_ := set $folders "infoservice" (list "store/infoservice" "callers/operators") -}}
projected:
  sources:
    - configMap:
        name: {{ $.Values.trust.existingConfigMap | default (include "mixcascade.name" (list $ "trust")) | quote }}
        optional: true
        items:
          {{- range $class, $places := $folders }}
          {{- range $places }}
          - {key: {{ $class }}.pem, path: {{ . }}/given.pem}
          {{- end }}
          {{- end }}
    {{- with $jobClasses }}
    - configMap:
        name: {{ include "mixcascade.name" (list $ "roots") }}
        items:
          {{- range $class := . }}
          {{- range get $folders $class }}
          - {key: {{ $class }}.pem, path: {{ . }}/own.pem}
          {{- end }}
          {{- end }}
          {{- /* cert-validation does not start with an empty store. */}}
          {{- if and (has "tls" .) (not (include "mixcascade.hasStore" (list $ $jobClasses))) }}
          - {key: tls.pem, path: store/own.pem}
          {{- end }}
    {{- end }}
{{- end -}}

{{/* (root, jobClasses, class). Not empty if that class has a root. */}}
{{- define "mixcascade.hasRoot" -}}
{{- $trust := (first .).Values.trust -}}
{{- if or (has (last .) (index . 1)) (get $trust (last .) | trim) $trust.existingConfigMap }}yes{{ end -}}
{{- end -}}

{{/* (root, jobClasses). Not empty if the trust store has any root. */}}
{{- define "mixcascade.hasStore" -}}
{{- $arguments := . -}}
{{- range list "mix" "infoservice" "update" "payment" "terms" "unclassed" -}}
{{- include "mixcascade.hasRoot" (append $arguments .) -}}
{{- end -}}
{{- end -}}
