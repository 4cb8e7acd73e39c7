# Only image.repository must be set. values.schema.json refuses every key that is not described here.

# Starts the name of every object, in place of RELEASE-mixcascade.
fullnameOverride: ''

image:
  # Where `make push` put the images. The chart pulls REPOSITORY/mix, REPOSITORY/redis and so on.
  repository: ''
  # The chart's appVersion if empty.
  tag: ''
  pullPolicy: IfNotPresent
  # The names of Secrets.
  pullSecrets: []
  # Whole references for single images, such as `mix: example.org/mix@sha256:...`.
  overrides: {}

# trace, debug, info, warn, error or silent.
logLevel: info
# The exit refuses names under this domain, and certificates name Services under it.
clusterDomain: cluster.local
# Listens on IPv6 as well, and asks for dual-stack Services.
ipv6: false

# Capacity grows by adding cascades. What an entry leaves out is as shown here. It may also hold the keys of
# `mix` below (but `enabled`), and they then take precedence.
cascades:
  - name: main
    # From 2 to 5.
    mixes: 3
    # timed, pool, poisson, synchronous or lockstep. Their parameters go into `settings`.
    strategy: timed
    # entry:
    #   # HOST:PORT, as users reach the first mix. Its name within the cluster if empty.
    #   addresses: []
    #   # Load balancers that send a PROXY header.
    #   trustedProxies: []
    #   # As infoservice.service, with the port `entry` (6544).
    #   service: {type: ClusterIP}
    # exit:
    #   # Each is the mix's flag of that name: allowPorts is --exit-allow-ports.
    #   allowPorts: []
    #   # An empty list opens port 25 too.
    #   denyPorts: [25]
    #   allowRanges: []
    #   denyRanges: []
    #   allowNames: []
    #   denyNames: []
    #   # Private addresses that users may reach all the same. The NetworkPolicy opens them too.
    #   privateRanges: []
    #   # The addresses that destinations see, to be listed as those of an exit.
    #   addresses: []
    # # kubernetes.io/tls Secrets, one for each mix that this release holds, in order.
    # existingSecrets: []
    #
    # # With `position`, the release holds that one mix, and other operators run the rest. The pod is made once
    # # each neighbour has an address and a pin: the fingerprint of its key, or of its operator's.
    # position: 2
    # previous: {address: 'mix.alpha.example:6545', pins: []}
    # next: {address: 'mix.gamma.example:6545', pins: []}
    # link:
    #   # As infoservice.service, with the port `link` (6545).
    #   service: {type: ClusterIP}

# What all mixes share. `resources`, `settings`, `extraEnv`, `extraEgress` and `pod` mean the same in each part.
mix:
  enabled: true
  # How long open streams may go on when a pod is told to stop.
  drainSeconds: 25
  resources:
    requests: {cpu: 100m, memory: 256Mi}
    limits: {memory: 2Gi}
  # Further flags of the command, without the dashes, such as `max-users: 5000`. None may be empty.
  settings: {}
  # Variables for the container, for settings that are secret.
  extraEnv: []
  # Further egress rules for the NetworkPolicy, for peers at private addresses.
  extraEgress: []
  # Takes precedence over `pod` below.
  pod: {}

# HOST:PORT of InfoServices outside this release. Mixes announce themselves there too, and the client asks them.
externalInfoservices: []

infoservice:
  enabled: true
  replicaCount: 2
  autoscaling:
    # The Deployment then has no `replicas`.
    enabled: false
    minReplicas: 2
    maxReplicas: 10
    targetCPUUtilizationPercentage: 70
  # HOST:PORT, as others reach the gRPC port.
  publicAddresses: []
  # HOST:PORT of InfoServices to exchange entries with.
  neighbours: []
  # A kubernetes.io/tls Secret of the class infoservice.
  existingSecret: ''
  service:
    type: ClusterIP
    annotations: {}
    # By the port's name: grpc (6543) and web (8080).
    ports: {}
    nodePorts: {}
    loadBalancerClass: ''
    loadBalancerSourceRanges: []
  # For the status page and the HTTP API.
  ingress:
    enabled: false
    className: ''
    annotations: {}
    host: ''
    tlsSecret: ''
  resources:
    requests: {cpu: 50m, memory: 128Mi}
    limits: {memory: 1Gi}
  settings: {}
  extraEnv: []
  extraEgress: []
  pod: {}

certValidation:
  enabled: true
  # With enabled false: HOST:PORT of the one that the InfoService calls. Its root goes into trust.tls.
  address: ''
  replicaCount: 2
  autoscaling: {enabled: false, minReplicas: 2, maxReplicas: 10, targetCPUUtilizationPercentage: 70}
  # Names and addresses for its TLS certificate, besides the Service's.
  hosts: []
  # Takes only callers under trust.callers or a root for InfoServices.
  mutualTls: false
  # Who may call, as NetworkPolicy peers. Anyone may if the Service is no ClusterIP.
  allowFrom:
    - namespaceSelector: {}
  # A kubernetes.io/tls Secret for the listener. Its root goes into trust.tls.
  existingSecret: ''
  # The port is grpc (7280).
  service: {type: ClusterIP}
  resources:
    requests: {cpu: 50m, memory: 128Mi}
    limits: {memory: 1Gi}
  settings: {}
  extraEnv: []
  extraEgress: []
  pod: {}

forwarderCaptcha:
  enabled: true
  replicaCount: 1
  autoscaling: {enabled: false, minReplicas: 2, maxReplicas: 10, targetCPUUtilizationPercentage: 70}
  # The ranges of proxies whose X-Forwarded-For names the caller. An Ingress needs them.
  trustedProxies: []
  # Challenges by mail, on if `address` is set.
  mail:
    address: ''
    # smtp[s]://[USER@]HOST[:PORT]
    relay: ''
    # A Secret with the relay's `password`.
    relaySecret: ''
  # A kubernetes.io/tls Secret of the class infoservice.
  existingSecret: ''
  # A Secret whose `password` is the distribution key. The key Job makes one if this is empty.
  distributionKeySecret: ''
  # The ports are grpc (6560), web (6561) and smtp (25).
  service: {type: ClusterIP}
  ingress: {enabled: false, className: '', annotations: {}, host: '', tlsSecret: ''}
  resources:
    requests: {cpu: 50m, memory: 128Mi}
    limits: {memory: 512Mi}
  settings: {}
  extraEnv: []
  extraEgress: []
  pod: {}

# A SOCKS and HTTP proxy for other workloads. It asks for no password.
client:
  enabled: false
  replicaCount: 1
  autoscaling: {enabled: false, minReplicas: 2, maxReplicas: 10, targetCPUUtilizationPercentage: 70}
  # Who may use it, as NetworkPolicy peers: by default, the pods of this namespace.
  allowFrom:
    - podSelector: {}
  resources:
    requests: {cpu: 50m, memory: 128Mi}
    limits: {memory: 1Gi}
  settings: {}
  extraEnv: []
  extraEgress: []
  pod: {}

# For the InfoService and forwarder-captcha. Without Redis, each of them can have only one replica.
redis:
  enabled: true
  # Uses this Redis in place of the built-in one: redis[s]://[USER@]HOST[:PORT][/DB], or
  # redis[s]+sentinel://HOST,HOST/MASTER.
  url: ''
  # The Secret that goes with `url`, and its keys. An empty key is not read.
  existingSecret: ''
  passwordKey: password
  sentinelPasswordKey: ''
  caKey: ''
  resources:
    requests: {cpu: 25m, memory: 64Mi}
    limits: {memory: 1Gi}
  pod: {}

nats:
  enabled: true
  # Uses this NATS in place of the built-in one: nats://[USER@]HOST[:PORT] or tls://...
  url: ''
  existingSecret: ''
  passwordKey: password
  caKey: ''
  resources:
    requests: {cpu: 25m, memory: 32Mi}
    limits: {memory: 512Mi}
  pod: {}

# A key comes from its part's existing Secret; or else from cert-manager, if its class has an issuer; or else
# from the key Job.
keys:
  # Goes into the certificates, and so onto the status page.
  operator:
    name: Unnamed operator
    country: ''
  # The life of a certificate, from 7 to 365. It is renewed, for the same key, when a third is left.
  days: 90
  # When the key Job looks for certificates to renew. It must run several times within that third.
  schedule: '17 3 * * *'
  # Fingerprints of keys that the Job revokes and replaces.
  revoke: []
  # cert-manager's issuerRef for each class: mix, infoservice and tls.
  issuers: {}
  # The fingerprint of the operator's key, by which this release's mixes know each other. Needed only if
  # their keys are not the Job's.
  operatorPin: ''
  resources:
    requests: {cpu: 25m, memory: 64Mi}
    limits: {memory: 256Mi}
  pod: {}

# Roots and CRLs in PEM, besides those of the key Job. Running pods take up a change.
trust:
  mix: ''
  infoservice: ''
  update: ''
  payment: ''
  terms: ''
  # For validations that name no class.
  unclassed: ''
  # For cert-validation's own TLS certificate, and for those of its callers.
  tls: ''
  callers: ''
  # A ConfigMap with the keys mix.pem, infoservice.pem and so on, in place of the above.
  existingConfigMap: ''

networkPolicy:
  enabled: true
  # The cluster's own ranges that are not private, such as public node addresses or global IPv6 for pods.
  # The exit keeps away from them too.
  clusterRanges: []
  # The egress rules for DNS. Add one for a node-local cache.
  dns:
    - to:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: kube-system}
      ports:
        - {port: 53, protocol: UDP}
        - {port: 53, protocol: TCP}
  # Who may read metrics. A mix's counters, read often, help to trace its users.
  metricsFrom:
    - namespaceSelector:
        matchLabels: {kubernetes.io/metadata.name: monitoring}

monitoring:
  # For the Prometheus Operator.
  serviceMonitor: {enabled: false, interval: 60s, labels: {}}
  prometheusRule: {enabled: false, labels: {}}
  # A ConfigMap for Grafana's sidecar.
  dashboard:
    enabled: false
    labels: {grafana_dashboard: '1'}

# For every pod.
pod:
  labels: {}
  annotations: {}
  nodeSelector: {}
  tolerations: []
  affinity: {}
  priorityClassName: ''
  # If empty, the pods of each part are spread over nodes and zones where that is possible.
  topologySpreadConstraints: []
  # Set the three ids to null where the platform assigns them.
  securityContext:
    runAsNonRoot: true
    runAsUser: 10001
    runAsGroup: 10001
    fsGroup: 10001
    seccompProfile: {type: RuntimeDefault}
