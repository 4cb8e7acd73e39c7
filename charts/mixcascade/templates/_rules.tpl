{{/* NetworkPolicy rules, each as JSON on one line. */}}

{{/* (root, part). */}}
{{- define "mixcascade.peer" -}}
{{ dict "podSelector" (dict "matchLabels" (include "mixcascade.selector" . | fromYaml)) | toJson }}
{{- end -}}

{{/* (root, part, port). */}}
{{- define "mixcascade.to" -}}
{"to": [{{ include "mixcascade.peer" (initial .) }}], "ports": [{"port": {{ last . }}}]}
{{- end -}}

{{/* (root, part, port). */}}
{{- define "mixcascade.from" -}}
{"from": [{{ include "mixcascade.peer" (initial .) }}], "ports": [{"port": {{ last . }}}]}
{{- end -}}

{{/* The Internet, without private, shared, link-local and reserved ranges, and the cluster's own. */}}
{{- define "mixcascade.toPublic" -}}
{{- $v4 := list "0.0.0.0/8" "10.0.0.0/8" "100.64.0.0/10" "127.0.0.0/8" "169.254.0.0/16" "172.16.0.0/12" -}}
{{- $v4 = concat $v4 (list "192.0.0.0/24" "192.168.0.0/16" "198.18.0.0/15" "224.0.0.0/3") -}}
{{- /* Azure's host and GKE's Services look public. */ -}}
{{- $v4 = concat $v4 (list "168.63.129.16/32" "34.118.224.0/20") -}}
{{- $v6 := list "2001::/32" "2002::/16" -}}
{{- range .Values.networkPolicy.clusterRanges -}}
  {{- if not (contains ":" .) }}{{ $v4 = append $v4 . -}}
  {{- else if regexMatch "^[23][0-9a-fA-F]{3}:" . }}{{ $v6 = append $v6 . }}{{ end -}}
{{- end -}}
{{- $blocks := list (dict "cidr" "0.0.0.0/0" "except" (uniq $v4)) (dict "cidr" "2000::/3" "except" (uniq $v6)) -}}
{"to": [{"ipBlock": {{ toJson (first $blocks) }}}, {"ipBlock": {{ toJson (last $blocks) }}}]}
{{- end -}}

{{/* (text, default ports...). A server outside the release has no known address, so only its ports are named. */}}
{{- define "mixcascade.toPortsOf" -}}
{{- $ports := list -}}
{{- range concat (regexFindAll ":[0-9]+(,|/|$)" (first .) -1) (rest .) -}}
{{- $ports = append $ports (dict "port" (toString . | trimAll ":,/" | atoi)) -}}
{{- end -}}
{{- dict "ports" (uniq $ports) | toJson -}}
{{- end -}}

{{/* What a client needs, as a JSON list of rules. */}}
{{- define "mixcascade.clientRules" -}}
{{- $rules := list (include "mixcascade.toPublic" .) (include "mixcascade.to" (list . "infoservice" 6543)) -}}
{{- range include "mixcascade.cascades" . | fromJsonArray -}}
{{- $rules = append $rules (include "mixcascade.to" (list $ (print .slug "-mix-1") 6544)) -}}
{{- end -}}
[{{ join ", " $rules }}]
{{- end -}}

{{/* (root, part). */}}
{{- define "mixcascade.networkPolicy" -}}
{{- $ := first . -}}
{{- $part := last . -}}
{{- $reaches := concat ($part.reaches | default list) ($part.values.extraEgress | default list) -}}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {{- include "mixcascade.metadata" (list $ $part.id $part.component) | nindent 2 }}
spec:
  podSelector:
    matchLabels: {{- include "mixcascade.selector" (list $ $part.id) | nindent 6 }}
  policyTypes: [Ingress, Egress]
  {{- with $part.admits }}
  ingress: {{- toYaml . | nindent 4 }}
  {{- end }}
  {{- with $reaches }}
  egress: {{- concat $.Values.networkPolicy.dns . | toYaml | nindent 4 }}
  {{- end }}
{{- end -}}
