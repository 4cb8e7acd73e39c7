# The second of three operators: the middle mix, and nothing else. docs/kubernetes.md is the guide.
keys:
  operator: {name: Beta, country: AT}

cascades:
  - name: Alps
    mixes: 3
    position: 2
    link:
      service: {type: LoadBalancer}
    previous:
      address: mix.alpha.example:6545
      # Alpha's pin goes here.
      pins: []
    next:
      address: mix.gamma.example:6545
      # Gamma's pin goes here.
      pins: []

externalInfoservices: ['directory.alpha.example:6543']
infoservice: {enabled: false}
certValidation: {enabled: false}
forwarderCaptcha: {enabled: false}
