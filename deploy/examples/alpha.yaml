# The first of three operators: the entry, and the InfoService. docs/kubernetes.md is the guide.
keys:
  operator: {name: Alpha, country: DE}

cascades:
  - name: Alps
    mixes: 3
    position: 1
    entry:
      addresses: ['entry.alpha.example:6544']
      service: {type: LoadBalancer}
    link:
      service: {type: LoadBalancer}
    next:
      address: mix.beta.example:6545
      # Beta's pin goes here.
      pins: []

infoservice:
  publicAddresses: ['directory.alpha.example:6543']
  service: {type: LoadBalancer}
