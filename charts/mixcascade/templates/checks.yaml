{{- /* What the schema cannot say: values that do not go together. This renders nothing. */}}
{{- $release := include "mixcascade.release" . | fromJson }}
{{- $infoservices := include "mixcascade.infoservices" . | fromJsonArray }}
{{- $neededRoots := dict }}
{{- $slugs := dict }}

{{- range $cascade := include "mixcascade.cascades" . | fromJsonArray }}
  {{- $about := printf "cascades: %q" .name }}
  {{- if hasKey $slugs .slug }}
    {{- fail (printf "%s and %q must differ in more than case, accents and punctuation" $about (get $slugs .slug)) }}
  {{- end }}
  {{- $_ := set $slugs .slug .name }}
  {{- if .position }}
    {{- if gt (int .position) (int .mixes) }}{{ fail (printf "%s has %v mixes, so no position %v" $about .mixes .position) }}{{ end }}
    {{- $isFirst := eq (int .position) 1 }}
    {{- $isLast := eq (int .position) (int .mixes) }}
    {{- range $key, $applies := dict "previous" (not $isFirst) "next" (not $isLast) "entry" $isFirst "exit" $isLast }}
      {{- if and (get $cascade $key) (not $applies) }}
        {{- fail (printf "%s: %s does not apply to mix %v of %v" $about $key $cascade.position $cascade.mixes) }}
      {{- end }}
    {{- end }}
  {{- else }}
    {{- if or .previous .next .link }}{{ fail (printf "%s: previous, next and link need a position" $about) }}{{ end }}
    {{- if and (or .existingSecrets (hasKey $.Values.keys.issuers "mix")) (not $.Values.keys.operatorPin) }}
      {{- fail (printf "%s has keys that are not the Job's. Set keys.operatorPin, by which its mixes know each other" $about) }}
    {{- end }}
  {{- end }}
  {{- $held := ternary 1 (int .mixes) (hasKey . "position") }}
  {{- if and .existingSecrets (ne (len .existingSecrets) $held) }}
    {{- fail (printf "%s needs %d existingSecrets, one for each mix in this release" $about $held) }}
  {{- end }}
  {{- if and (eq (.position | default 1 | int) 1) (not $infoservices) }}
    {{- fail (printf "%s could be found by no client. Enable infoservice, or set externalInfoservices" $about) }}
  {{- end }}
{{- end }}

{{- range $release.parts }}
  {{- if and .kind (has .component (list "mix" "client")) }}
    {{- $_ := set $neededRoots "mix" .id }}
    {{- if $infoservices }}{{ $_ = set $neededRoots "infoservice" .id }}{{ end }}
  {{- end }}
  {{- /* The Job's own root vouches for no neighbour, and a running mix would drop the others' roots at once. */}}
  {{- if and .kind .values.position (not (include "mixcascade.hasRoot" (list $ list "mix"))) }}
    {{- fail (printf "%s needs the other operators' roots. Pass --set-file trust.mix=FILE with every upgrade" .id) }}
  {{- end }}
  {{- if and (has .component (list "infoservice" "forwarder-captcha")) (not $.Values.redis.enabled) }}
    {{- if or .values.autoscaling.enabled (gt (int .values.replicaCount) 1) }}
      {{- fail (printf "The replicas of %s share their entries through Redis. Enable redis, or set its replicaCount to 1" .id) }}
    {{- end }}
  {{- end }}
  {{- $id := .id }}
  {{- /* The command would refuse it, after the upgrade has stopped the old pod. Two lists have a default. */}}
  {{- range $flag, $value := omit (.values.settings | default dict) "exit-deny-ports" "early-ports" }}
    {{- if regexMatch "^[\\s,]*$" (join "," $value) }}
      {{- fail (printf "settings.%s of %s is empty. Give a value, or leave it out" $flag $id) }}
    {{- end }}
  {{- end }}
  {{- with .values.autoscaling }}
    {{- if and .enabled (gt (int .minReplicas) (int .maxReplicas)) }}{{ fail "autoscaling.minReplicas is above maxReplicas" }}{{ end }}
  {{- end }}
{{- end }}

{{- $validation := .Values.certValidation }}
{{- if .Values.infoservice.enabled }}
  {{- $_ := set $neededRoots "tls" "infoservice" }}
  {{- if $validation.enabled }}
    {{- if not $slugs }}{{ $_ = set $neededRoots "mix" "infoservice" }}{{ end }}
  {{- else if not $validation.address }}
    {{- fail "The InfoService needs cert-validation. Enable certValidation, or set certValidation.address" }}
  {{- end }}
{{- end }}
{{- if $validation.enabled }}
  {{- if not (or (has "tls" $release.jobClasses) (include "mixcascade.hasStore" (list . $release.jobClasses))) }}
    {{- $_ := set $neededRoots "unclassed" "cert-validation" }}
  {{- end }}
  {{- if and $validation.mutualTls (not (include "mixcascade.hasRoot" (list . $release.jobClasses "infoservice"))) }}
    {{- $_ := set $neededRoots "callers" "cert-validation" }}
  {{- end }}
{{- end }}
{{- range $class, $part := $neededRoots }}
  {{- if not (include "mixcascade.hasRoot" (list $ $release.jobClasses $class)) }}
    {{- fail (printf "%s needs a root in trust.%s, because the key Job of this release makes none" $part $class) }}
  {{- end }}
{{- end }}

{{- if and .Values.client.enabled (not $infoservices) }}
  {{- fail "The client needs an InfoService. Enable infoservice, or set externalInfoservices" }}
{{- end }}
{{- with .Values.forwarderCaptcha }}
  {{- if and .enabled .ingress.enabled (not .trustedProxies) }}
    {{- fail "Set forwarderCaptcha.trustedProxies to the Ingress controller's range, or all users would count as one" }}
  {{- end }}
  {{- if and .enabled .mail.address (not .mail.relay) }}{{ fail "forwarderCaptcha.mail.address needs mail.relay" }}{{ end }}
{{- end }}
{{- range list "redis" "nats" }}
  {{- $values := get $.Values . }}
  {{- if and $values.existingSecret (not $values.url) }}
    {{- fail (printf "%s.existingSecret goes with %s.url. The built-in server gets its password from the key Job" . .) }}
  {{- end }}
  {{- if and $values.url (not $values.enabled) }}{{ fail (printf "%s.url is used only while %s.enabled is true" . .) }}{{ end }}
  {{- if regexMatch ":[^/]*@" (regexReplaceAll "^[a-zA-Z+]+://" $values.url "") }}
    {{- fail (printf "%s.url holds a password, which would show in the pod's arguments. Use %s.existingSecret" . .) }}
  {{- end }}
{{- end }}
{{- if regexMatch "://[^/]*:[^/]*@" .Values.forwarderCaptcha.mail.relay }}
  {{- fail "forwarderCaptcha.mail.relay holds a password, which would show in the pod's arguments. Use mail.relaySecret" }}
{{- end }}
{{- range $class, $pem := omit .Values.trust "existingConfigMap" }}
  {{- if contains "PRIVATE KEY" $pem }}{{ fail (printf "trust.%s holds a private key, and would go into a ConfigMap" $class) }}{{ end }}
  {{- if and (trim $pem) (not (contains "-----BEGIN " $pem)) }}
    {{- fail (printf "trust.%s must be PEM text in UTF-8. To pass a file, use --set-file trust.%s=FILE" $class $class) }}
  {{- end }}
  {{- if and (trim $pem) $.Values.trust.existingConfigMap }}{{ fail (printf "trust.%s does not go with trust.existingConfigMap" $class) }}{{ end }}
{{- end }}
{{- if and .Values.keys.revoke (not $release.jobClasses) }}
  {{- fail "keys.revoke is for keys of the key Job, and this release has none. Put the issuer's CRL into trust" }}
{{- end }}
