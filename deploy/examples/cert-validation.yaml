# cert-validation alone. Give it your roots and CRLs with --set-file trust.unclassed=roots.pem
mix: {enabled: false}
infoservice: {enabled: false}
forwarderCaptcha: {enabled: false}
