# For `skaffold dev`.
logLevel: debug
mix: {drainSeconds: 0}
infoservice: {replicaCount: 1}
certValidation: {replicaCount: 1}
client: {enabled: true}
