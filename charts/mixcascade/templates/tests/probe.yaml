{{- /* For each cascade: finds it in the directory, verifies it, and builds a channel to its last mix. */}}
{{- $release := include "mixcascade.release" . | fromJson }}
{{- $infoservices := include "mixcascade.infoservices" . | fromJsonArray }}
{{- range ternary list (include "mixcascade.cascades" . | fromJsonArray) (empty $infoservices) }}
{{- $flags := dict "cascade" .name "infoservice" $infoservices "trust" "/etc/mixcascade/trust/store" "timeout" "2m" }}
{{- /* Where the first mix expects a PROXY header, the probe has to come through the load balancer. */}}
{{- if and (eq (.position | default 1 | int) 1) (not .entry.trustedProxies) }}
{{- $_ := set $flags "entry" (include "mixcascade.entryAddress" (list $ .)) }}
{{- end }}
{{- $values := dict "resources" $.Values.client.resources "pod" $.Values.client.pod }}
{{- $_ := set $values "extraEgress" (concat $.Values.client.extraEgress .extraEgress) }}
{{- $part := dict "id" (print .slug "-test") "component" "probe" "image" "client" "restartPolicy" "Never" }}
{{- $part = merge $part (dict "flags" $flags "values" $values "reaches" (include "mixcascade.clientRules" $ | fromJsonArray)) }}
{{- $pod := include "mixcascade.pod" (list $ $release $part) | fromYaml }}
{{- $hook := dict "helm.sh/hook" "test" "helm.sh/hook-delete-policy" "before-hook-creation,hook-succeeded" }}
{{- $metadata := include "mixcascade.metadata" (list $ $part.id "probe") | fromYaml }}
---
apiVersion: v1
kind: Pod
metadata: {{- merge (dict "annotations" $hook) $metadata $pod.metadata | toYaml | nindent 2 }}
spec: {{- toYaml $pod.spec | nindent 2 }}
{{- if $.Values.networkPolicy.enabled }}
---
{{ include "mixcascade.networkPolicy" (list $ $part) }}
{{- end }}
{{- end }}
