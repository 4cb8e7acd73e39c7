# `skaffold run --default-repo REGISTRY` builds and installs. `skaffold dev` does so on each change.
apiVersion: skaffold/v4beta11
kind: Config
metadata:
  name: mixcascade
build:
  local: {useBuildkit: true}
  artifacts:
    - image: mixcascade/mix
      docker: {dockerfile: deploy/Dockerfile, target: mix}
    - image: mixcascade/infoservice
      docker: {dockerfile: deploy/Dockerfile, target: infoservice}
    - image: mixcascade/cert-validation
      docker: {dockerfile: deploy/Dockerfile, target: cert-validation}
    - image: mixcascade/forwarder-captcha
      docker: {dockerfile: deploy/Dockerfile, target: forwarder-captcha}
    - image: mixcascade/client
      docker: {dockerfile: deploy/Dockerfile, target: client}
    - image: mixcascade/cluster-keys
      docker: {dockerfile: deploy/Dockerfile, target: cluster-keys}
    - image: mixcascade/redis
      docker: {dockerfile: deploy/Dockerfile, target: redis}
    - image: mixcascade/nats
      docker: {dockerfile: deploy/Dockerfile, target: nats}
deploy:
  helm:
    releases:
      - name: mixcascade
        chartPath: charts/mixcascade
        wait: true
        setValueTemplates:
          image.overrides.mix: '{{.IMAGE_FULLY_QUALIFIED_mixcascade_mix}}'
          image.overrides.infoservice: '{{.IMAGE_FULLY_QUALIFIED_mixcascade_infoservice}}'
          image.overrides.cert-validation: '{{.IMAGE_FULLY_QUALIFIED_mixcascade_cert_validation}}'
          image.overrides.forwarder-captcha: '{{.IMAGE_FULLY_QUALIFIED_mixcascade_forwarder_captcha}}'
          image.overrides.client: '{{.IMAGE_FULLY_QUALIFIED_mixcascade_client}}'
          image.overrides.cluster-keys: '{{.IMAGE_FULLY_QUALIFIED_mixcascade_cluster_keys}}'
          image.overrides.redis: '{{.IMAGE_FULLY_QUALIFIED_mixcascade_redis}}'
          image.overrides.nats: '{{.IMAGE_FULLY_QUALIFIED_mixcascade_nats}}'
profiles:
  # One replica of each, quick restarts, and the proxy and the status page on this machine.
  - name: dev
    activation:
      - command: dev
    patches:
      - op: add
        path: /deploy/helm/releases/0/valuesFiles
        value: [deploy/examples/dev.yaml]
    portForward:
      - {resourceType: service, resourceName: mixcascade-client, port: 1080, localPort: 1080}
      - {resourceType: service, resourceName: mixcascade-infoservice, port: 8080, localPort: 8080}
