# Keys from cert-manager. Each issuer is a CA issuer that holds an operator's key and certificate, as
# `mixcascade pki operator` makes them. Give the roots with
#   --set-file trust.mix=mix-root.crt,trust.infoservice=infoservice-root.crt,trust.tls=tls-root.crt
keys:
  operator: {name: Alpha, country: DE}
  issuers:
    mix: {name: mix-operator, kind: Issuer}
    infoservice: {name: infoservice-operator, kind: Issuer}
    tls: {name: internal-ca, kind: ClusterIssuer}
  # The fingerprint of mix-operator's key goes here.
  operatorPin: ''
