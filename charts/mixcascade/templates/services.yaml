{{- range $part := (include "mixcascade.release" . | fromJson).parts }}
{{- range .services }}
{{- $values := .values | default dict }}
{{- $type := $values.type | default "ClusterIP" }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "mixcascade.metadata" (list $ .id $part.component) | nindent 2 }}
  {{- with $values.annotations }}
  annotations: {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  type: {{ $type }}
  {{- if and .needsCallersAddress (ne $type "ClusterIP") }}
  externalTrafficPolicy: Local
  {{- end }}
  {{- if .beforeReady }}
  publishNotReadyAddresses: true
  {{- end }}
  {{- if $.Values.ipv6 }}
  ipFamilyPolicy: PreferDualStack
  {{- end }}
  {{- range $name, $value := pick $values "loadBalancerClass" "loadBalancerSourceRanges" }}
  {{- if and $value (eq $type "LoadBalancer") }}
  {{ $name }}: {{ toJson $value }}
  {{- end }}
  {{- end }}
  selector: {{- include "mixcascade.selector" (list $ $part.id) | nindent 4 }}
  ports:
    {{- range $name, $port := .ports }}
    - name: {{ $name }}
      port: {{ dig "ports" $name $port $values | int }}
      targetPort: {{ $name }}
      {{- with and (ne $type "ClusterIP") (dig "nodePorts" $name 0 $values) }}
      nodePort: {{ int . }}
      {{- end }}
    {{- end }}
{{- end }}
{{- if dig "ingress" "enabled" false .values }}
{{- with .values.ingress }}
---
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  {{- include "mixcascade.metadata" (list $ $part.id $part.component) | nindent 2 }}
  {{- with .annotations }}
  annotations: {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  {{- with .className }}
  ingressClassName: {{ quote . }}
  {{- end }}
  {{- if .tlsSecret }}
  tls:
    - {hosts: [{{ quote .host }}], secretName: {{ quote .tlsSecret }}}
  {{- end }}
  rules:
    - host: {{ required (printf "The Ingress of %s needs ingress.host" $part.id) .host | quote }}
      http:
        paths:
          - path: /
            pathType: Prefix
            backend:
              service: {name: {{ include "mixcascade.name" (list $ $part.id) }}, port: {name: web}}
{{- end }}
{{- end }}
{{- end }}
