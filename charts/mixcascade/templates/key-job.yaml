{{- /*
The chart makes the Secrets empty and the Job fills them. So no key is in a render or in Helm's history, and
the Job needs no right to create a Secret, which could not be limited by name.
*/}}
{{- $release := include "mixcascade.release" . | fromJson }}
{{- $leaves := list }}
{{- $passwords := list }}
{{- $secrets := list "authority" }}
{{- range $part := $release.parts }}
  {{- if eq (dig "key" "source" "" .) "job" }}
    {{- $leaves = append $leaves (pick .key "secret" "class" "commonName" "hosts") }}
    {{- $secrets = append $secrets (print .id "-key") }}
  {{- end }}
  {{- range .passwords }}
    {{- $passwords = append $passwords (include "mixcascade.name" (list $ .)) }}
    {{- $secrets = append $secrets . }}
  {{- end }}
{{- end }}
{{- if or $leaves $passwords }}
{{- $name := include "mixcascade.name" (list . "keys") }}
{{- $roots := include "mixcascade.name" (list . "roots") }}
{{- $metadata := include "mixcascade.metadata" (list . "keys" "keys") }}
{{- $plan := pick .Values.keys "operator" "days" "revoke" }}
{{- $_ := set $plan "authoritySecret" (include "mixcascade.name" (list . "authority")) }}
{{- $plan = merge $plan (dict "rootsConfigMap" $roots "leaves" $leaves "passwordSecrets" $passwords) }}
{{- $server := dict "name" "MIXCASCADE_API_SERVER" "value" "[$(KUBERNETES_SERVICE_HOST)]:$(KUBERNETES_SERVICE_PORT)" }}
{{- $part := dict "id" "keys" "component" "cluster-keys" "values" .Values.keys "flags" (dict "plan" (toJson $plan)) }}
{{- $part = merge $part (dict "env" (list $server) "serviceAccount" $name "restartPolicy" "Never") }}
{{- $pod := include "mixcascade.pod" (list . $release $part) }}
{{- range $secrets }}
---
apiVersion: v1
kind: Secret
metadata: {{- include "mixcascade.backedUpMetadata" (list $ .) | nindent 2 }}
type: Opaque
{{- end }}
---
apiVersion: v1
kind: ConfigMap
metadata: {{- include "mixcascade.backedUpMetadata" (list . "roots") | nindent 2 }}
---
apiVersion: v1
kind: ServiceAccount
metadata: {{- $metadata | nindent 2 }}
automountServiceAccountToken: false
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata: {{- $metadata | nindent 2 }}
rules:
  - apiGroups: ['']
    resources: [secrets]
    verbs: [get, patch]
    resourceNames:
      {{- range $secrets }}
      - {{ include "mixcascade.name" (list $ .) }}
      {{- end }}
  - apiGroups: ['']
    resources: [configmaps]
    verbs: [get, patch]
    resourceNames: [{{ $roots }}]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata: {{- $metadata | nindent 2 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: {{ $name }}}
subjects:
  - {kind: ServiceAccount, name: {{ $name }}, namespace: {{ quote .Release.Namespace }}}
---
{{- /*
No hook, because Helm runs a hook only before the Secrets exist or after the pods are ready. A Job cannot be
changed, so each revision and each pod has a name of its own.
*/}}
{{- $suffix := print "keys-" (print .Release.Revision $pod | sha256sum | trunc 8) }}
apiVersion: batch/v1
kind: Job
metadata: {{- include "mixcascade.metadata" (list . $suffix "keys") | nindent 2 }}
spec:
  backoffLimit: 3
  {{- include "mixcascade.keyJobFailure" . | nindent 2 }}
  template: {{- $pod | nindent 4 }}
---
apiVersion: batch/v1
kind: CronJob
metadata: {{- $metadata | nindent 2 }}
spec:
  schedule: {{ quote .Values.keys.schedule }}
  {{- /* A run whose pod cannot start must not hold up the later ones. */}}
  concurrencyPolicy: Replace
  successfulJobsHistoryLimit: 1
  jobTemplate:
    spec:
      backoffLimit: 3
      {{- include "mixcascade.keyJobFailure" . | nindent 6 }}
      template: {{- $pod | nindent 8 }}
{{- if .Values.networkPolicy.enabled }}
---
{{- /* No selector names the API server, and its address and port differ between clusters. */}}
{{ include "mixcascade.networkPolicy" (list . (set $part "reaches" (list dict))) }}
{{- end }}
{{- end }}

{{- /*
(root, suffix). kubectl owns every field of a restored object, and Helm 4 refuses to change what another owns.
So these objects have no label that changes with the chart's version.
*/}}
{{- define "mixcascade.backedUpMetadata" -}}
{{- $metadata := include "mixcascade.metadata" (append . "keys") | fromYaml -}}
{{- set $metadata "labels" (omit $metadata.labels "app.kubernetes.io/version" "helm.sh/chart") | toYaml -}}
{{- end }}

{{- /* Exit status 2 is bad input, which another try would not mend. */}}
{{- define "mixcascade.keyJobFailure" -}}
podFailurePolicy:
  rules:
    - {action: FailJob, onExitCodes: {operator: In, values: [2]}}
{{- end }}
