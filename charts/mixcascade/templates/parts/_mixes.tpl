{{- define "mixcascade.parts.mixes" -}}
{{- range $cascade := include "mixcascade.cascades" . | fromJsonArray }}
{{- $positions := untilStep 1 (add1 .mixes | int) 1 }}
{{- with .position }}{{ $positions = list (int .) }}{{ end }}
{{- range $index, $position := $positions }}
{{- $secret := "" }}
{{- with $cascade.existingSecrets }}{{ $secret = slice . (min $index (len .)) | first }}{{ end }}
{{ include "mixcascade.mix" (list $ $cascade $position $secret) }}
{{- end }}
{{- end }}
{{- end -}}

{{/* (root, cascade, position, existing Secret). */}}
{{- define "mixcascade.mix" -}}
{{- $ := first . -}}
{{- $cascade := index . 1 -}}
{{- $position := index . 2 -}}
{{- $id := printf "%s-mix-%d" $cascade.slug $position -}}
{{- $isFirst := eq $position 1 -}}
{{- $isLast := eq $position (int $cascade.mixes) -}}
{{- $isAlone := hasKey $cascade "position" -}}
{{- $any := include "mixcascade.any" $ -}}
{{- $neighbours := dict -}}
{{- if not $isFirst }}{{ $_ := set $neighbours "previous" (printf "%s-mix-%d" $cascade.slug (sub $position 1)) }}{{ end -}}
{{- if not $isLast }}{{ $_ := set $neighbours "next" (printf "%s-mix-%d" $cascade.slug (add1 $position)) }}{{ end -}}
{{- $lacks := list -}}
{{- range $side, $_ := ternary $neighbours dict $isAlone -}}
  {{- range list "address" "pins" -}}
    {{- if not (dig $side . "" $cascade) }}{{ $lacks = append $lacks (print $side "." .) }}{{ end -}}
  {{- end -}}
{{- end -}}
{{- $exit := $cascade.exit -}}
{{- $settings := deepCopy $cascade.settings -}}
{{- if and $isLast (hasKey $exit "denyPorts") }}{{ $_ := set $settings "exit-deny-ports" $exit.denyPorts }}{{ end -}}
- id: {{ quote $id }}
  component: mix
  cascade: {{ toJson $cascade.name }}
  values: {{ set (omit $cascade "settings") "settings" $settings | toJson }}
  {{- if $lacks }}
  lacks: {{ toJson $lacks }}
  {{- else }}
  kind: StatefulSet
  {{- end }}
  stopSeconds: {{ add $cascade.drainSeconds 15 }}
  key:
    class: mix
    commonName: {{ printf "%s mix %d" (trunc 58 $cascade.slug) $position | quote }}
    existingSecret: {{ toJson (last .) }}
  flags:
    cascade-name: {{ toJson $cascade.name }}
    position: {{ $position }}
    mixes: {{ $cascade.mixes }}
    strategy: {{ $cascade.strategy }}
    trust: /etc/mixcascade/trust/store
    link-listen: '{{ $any }}:6545'
    infoservice: {{ include "mixcascade.infoservices" $ }}
    drain-timeout: {{ int $cascade.drainSeconds }}s
    {{- range $side, $neighbour := $neighbours }}
    {{- if $isAlone }}
    {{ $side }}: {{ dig $side "address" "" $cascade | toJson }}
    {{ $side }}-pin: {{ dig $side "pins" list $cascade | toJson }}
    {{- else }}
    {{ $side }}: {{ include "mixcascade.host" (list $ $neighbour) }}:6545
    {{ $side }}-pin: {{ toJson $.Values.keys.operatorPin }}
    {{- end }}
    {{- end }}
    {{- if $isFirst }}
    entry-listen: '{{ $any }}:6544'
    entry-address: {{ $cascade.entry.addresses | default (include "mixcascade.entryAddress" (list $ $cascade)) | toJson }}
    trusted-proxies: {{ toJson $cascade.entry.trustedProxies }}
    {{- end }}
    {{- if $isLast }}
    exit-address: {{ toJson $exit.addresses }}
    exit-allow-ports: {{ toJson $exit.allowPorts }}
    exit-allow-ranges: {{ toJson $exit.allowRanges }}
    exit-deny-ranges: {{ concat ($exit.denyRanges | default list) $.Values.networkPolicy.clusterRanges | toJson }}
    exit-allow-names: {{ toJson $exit.allowNames }}
    exit-deny-names: {{ append ($exit.denyNames | default list) $.Values.clusterDomain | toJson }}
    exit-private-ranges: {{ toJson $exit.privateRanges }}
    {{- end }}
  env:
    {{- /* A variable, so that `kubectl exec ... mixcascade ctl` finds the socket. */}}
    - {name: MIXCASCADE_ADMIN_SOCKET, value: /run/mixcascade/admin.sock}
    {{- if not (or $isAlone $.Values.keys.operatorPin) }}
    {{- range $side, $_ := $neighbours }}
    - name: MIXCASCADE_{{ upper $side }}_PIN
      valueFrom:
        configMapKeyRef: {name: {{ include "mixcascade.name" (list $ "roots") }}, key: operator-pin}
    {{- end }}
    {{- end }}
  volumes:
    - {name: run, path: /run/mixcascade, source: {emptyDir: {medium: Memory, sizeLimit: 1Mi}}}
  ports:
    link: 6545
    {{- if $isFirst }}
    entry: 6544
    {{- end }}
  services:
    {{- /* A mix is ready only once it is linked. */}}
    - {id: {{ quote $id }}, ports: {link: 6545}, beforeReady: true, values: {{ toJson $cascade.link.service }}}
    {{- if $isFirst }}
    - id: {{ print $cascade.slug "-entry" | quote }}
      ports: {entry: 6544}
      needsCallersAddress: true
      values: {{ toJson $cascade.entry.service }}
    {{- end }}
  admits:
    {{- if $isFirst }}
    - ports: [{port: 6544}]
    {{- end }}
    {{- if $isAlone }}
    - ports: [{port: 6545}]
    {{- else }}
    {{- range $neighbours }}
    - {{ include "mixcascade.from" (list $ . 6545) }}
    {{- end }}
    {{- end }}
  reaches:
    - {{ include "mixcascade.to" (list $ "infoservice" 6543) }}
    {{- range ternary dict $neighbours $isAlone }}
    - {{ include "mixcascade.to" (list $ . 6545) }}
    {{- end }}
    {{- if or $isLast $isAlone $.Values.externalInfoservices }}
    - {{ include "mixcascade.toPublic" $ }}
    {{- end }}
    {{- if $isLast }}
    {{- range $exit.privateRanges }}
    - to: [{ipBlock: {cidr: {{ quote . }}}}]
    {{- end }}
    {{- end }}
{{- end -}}
