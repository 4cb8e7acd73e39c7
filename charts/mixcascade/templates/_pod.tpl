{{/*
(root, release, part). The pod that every workload, the key Job and the test share. It passes the `restricted`
Pod Security level.
*/}}
{{- define "mixcascade.pod" -}}
{{- $ := first . -}}
{{- $release := index . 1 -}}
{{- $part := last . -}}
{{- $pod := mergeOverwrite (deepCopy $.Values.pod) (deepCopy ($part.values.pod | default dict)) -}}
{{- $volumes := $part.volumes | default list -}}
{{- with $part.key -}}
  {{- /* Naming the items makes the pod wait until the Secret is filled. */ -}}
  {{- $items := list (dict "key" "tls.key" "path" "tls.key") (dict "key" "tls.crt" "path" "tls.crt") -}}
  {{- $source := dict "secret" (dict "secretName" .secret "defaultMode" 0440 "items" $items) -}}
  {{- $volumes = append $volumes (dict "name" "key" "path" "/etc/mixcascade/key" "source" $source) -}}
{{- end -}}
{{- if dig "flags" "trust" "" $part -}}
  {{- $source := include "mixcascade.trustVolume" (list $ $release) | fromYaml -}}
  {{- $volumes = append $volumes (dict "name" "trust" "path" "/etc/mixcascade/trust" "source" $source) -}}
{{- end -}}
metadata:
  labels:
    {{- $own := include "mixcascade.selector" (list $ $part.id) | fromYaml }}
    {{- merge $own (dict "app.kubernetes.io/component" $part.component) $pod.labels | toYaml | nindent 4 }}
  {{- with $pod.annotations }}
  annotations: {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  {{- with $part.serviceAccount }}
  serviceAccountName: {{ . }}
  {{- end }}
  automountServiceAccountToken: {{ hasKey $part "serviceAccount" }}
  {{- /* A Service whose name starts with mixcascade- would otherwise set MIXCASCADE_* variables. */}}
  enableServiceLinks: false
  {{- with $part.restartPolicy }}
  restartPolicy: {{ . }}
  {{- end }}
  terminationGracePeriodSeconds: {{ $part.stopSeconds | default 30 | int }}
  {{- with $.Values.image.pullSecrets }}
  imagePullSecrets:
    {{- range . }}
    - name: {{ quote . }}
    {{- end }}
  {{- end }}
  {{- range $name, $value := omit $pod "labels" "annotations" }}
  {{- if $value }}
  {{ $name }}: {{- toYaml $value | nindent 4 }}
  {{- end }}
  {{- end }}
  {{- if and $part.kind (not $pod.topologySpreadConstraints) }}
  topologySpreadConstraints:
    {{- range list "kubernetes.io/hostname" "topology.kubernetes.io/zone" }}
    - topologyKey: {{ . }}
      maxSkew: 1
      whenUnsatisfiable: ScheduleAnyway
      labelSelector:
        matchLabels:
          {{- include "mixcascade.releaseSelector" $ | nindent 10 }}
          app.kubernetes.io/component: {{ $part.component }}
    {{- end }}
  {{- end }}
  containers:
    - {{ include "mixcascade.container" (list $ $part $volumes) | nindent 6 | trim }}
  {{- with $volumes }}
  volumes:
    {{- range . }}
    - name: {{ .name }}
      {{- toYaml .source | nindent 6 }}
    {{- end }}
  {{- end }}
{{- end -}}

{{/* (root, part, volumes). */}}
{{- define "mixcascade.container" -}}
{{- $ := first . -}}
{{- $part := index . 1 -}}
{{- $ports := deepCopy ($part.ports | default dict) -}}
name: {{ $part.component }}
image: {{ include "mixcascade.image" (list $ ($part.image | default $part.component)) | quote }}
imagePullPolicy: {{ $.Values.image.pullPolicy }}
{{- if $part.command }}
command: {{ toJson $part.command }}
readinessProbe: {tcpSocket: {port: {{ $part.component }}}, periodSeconds: 5, timeoutSeconds: 5}
livenessProbe: {tcpSocket: {port: {{ $part.component }}}, periodSeconds: 20, timeoutSeconds: 5}
{{- else }}
{{- $flags := deepCopy $part.flags }}
{{- if $part.key }}
  {{- $flags = merge $flags (dict "key" "/etc/mixcascade/key/tls.key" "cert" "/etc/mixcascade/key/tls.crt") }}
{{- end }}
{{- if $part.kind }}
  {{- $_ := set $ports "health" 9090 }}
  {{- $_ = set $flags "health-listen" (print (include "mixcascade.any" $) ":9090") }}
  {{- $_ = set $flags "log-level" $.Values.logLevel }}
startupProbe: {httpGet: {path: /healthz, port: health}, periodSeconds: 2, timeoutSeconds: 5, failureThreshold: 90}
readinessProbe: {httpGet: {path: /readyz, port: health}, periodSeconds: 3, timeoutSeconds: 5}
livenessProbe: {httpGet: {path: /healthz, port: health}, periodSeconds: 10, timeoutSeconds: 5, failureThreshold: 6}
{{- end }}
args:
  - {{ $part.component }}
  {{- include "mixcascade.arguments" (list $flags $part.values.settings) | nindent 2 }}
{{- end }}
{{- with concat ($part.env | default list) ($part.values.extraEnv | default list) }}
env: {{- toYaml . | nindent 2 }}
{{- end }}
{{- with $ports }}
ports:
  {{- range $name, $port := . }}
  - {name: {{ $name }}, containerPort: {{ int $port }}}
  {{- end }}
{{- end }}
{{- with $part.preStopSeconds }}
lifecycle: {preStop: {sleep: {seconds: {{ int . }}}}}
{{- end }}
resources: {{- toYaml $part.values.resources | nindent 2 }}
terminationMessagePolicy: FallbackToLogsOnError
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: {drop: [ALL]}
{{- with last . }}
volumeMounts:
  {{- range . }}
  - {name: {{ .name }}, mountPath: {{ .path }}, readOnly: {{ not (hasKey .source "emptyDir") }}}
  {{- end }}
{{- end }}
{{- end -}}

{{/*
(flags, settings). The chart's empty flags are left out. An empty setting is passed on, and checks.yaml allows
it only where it clears a list's default. `$` is doubled, or Kubernetes would expand it.
*/}}
{{- define "mixcascade.arguments" -}}
{{- $all := dict -}}
{{- range $flag, $value := first . }}{{ if $value }}{{ $_ := set $all $flag $value }}{{ end }}{{ end -}}
{{- range $flag, $value := last . }}{{ $_ := set $all $flag $value }}{{ end -}}
{{- $arguments := list -}}
{{- range $flag, $value := $all -}}
  {{- if kindIs "bool" $value -}}
    {{- if $value }}{{ $arguments = append $arguments (print "--" $flag) }}{{ end -}}
  {{- else -}}
    {{- $texts := list -}}
    {{- range ternary $value (list $value) (kindIs "slice" $value) -}}
      {{- $texts = append $texts (ternary . (toJson .) (kindIs "string" .)) -}}
    {{- end -}}
    {{- $arguments = append $arguments (printf "--%s=%s" $flag (join "," $texts) | replace "$" "$$") -}}
  {{- end -}}
{{- end -}}
{{- toYaml $arguments -}}
{{- end -}}

{{/* (variable, Secret, key). */}}
{{- define "mixcascade.fromSecret" -}}
{{ dict "name" (first .) "valueFrom" (dict "secretKeyRef" (dict "name" (index . 1) "key" (last .))) | toJson }}
{{- end -}}
