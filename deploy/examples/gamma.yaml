# The third of three operators: the exit, for the web only. docs/kubernetes.md is the guide.
keys:
  operator: {name: Gamma, country: CH}

cascades:
  - name: Alps
    mixes: 3
    position: 3
    link:
      service: {type: LoadBalancer}
    previous:
      address: mix.beta.example:6545
      # Beta's pin goes here.
      pins: []
    exit:
      allowPorts: [80, 443]

externalInfoservices: ['directory.alpha.example:6543']
infoservice: {enabled: false}
certValidation: {enabled: false}
forwarderCaptcha: {enabled: false}
