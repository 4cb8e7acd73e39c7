# Images, the chart and the end-to-end run. docs/kubernetes.md describes the variables.
REPOSITORY ?= localhost/mixcascade
TAG ?= $(shell sed -n 's/^appVersion: *//p' charts/mixcascade/Chart.yaml)
IMAGES ?= $(filter-out build service,$(shell sed -n 's/^FROM .* AS //p' deploy/Dockerfile))
# The docker command is often there without an engine behind it.
BUILDER ?= $(shell docker info >/dev/null 2>&1 && echo docker || echo buildah)

# Buildah 1.28 does not set BUILDPLATFORM by itself.
BUILDAH_FLAGS = --layers --build-arg BUILDPLATFORM=$$(buildah info --format '{{.host.os}}/{{.host.arch}}')
BUILD_FLAGS = --file deploy/Dockerfile \
	$(if $(filter buildah,$(BUILDER)),$(BUILDAH_FLAGS)) \
	$(if $(PLATFORM),--platform $(PLATFORM)) \
	$(foreach name,NODE_IMAGE REDIS_IMAGE NATS_IMAGE,$(if $($(name)),--build-arg $(name)=$($(name)))) \
	$(if $(NPMRC),--secret id=npmrc$(comma)src=$(NPMRC)) \
	$(if $(NODE_EXTRA_CA_CERTS),--secret id=ca$(comma)src=$(NODE_EXTRA_CA_CERTS))
comma := ,

.PHONY: images push e2e helm lint-chart

images:
	@builder=$(BUILDER); command -v $$builder >/dev/null \
		|| { echo "make images needs a running Docker engine, or Buildah" >&2; exit 2; }; \
	for image in $(IMAGES); do \
		$$builder build $(BUILD_FLAGS) --target $$image --tag $(REPOSITORY)/$$image:$(TAG) . || exit; done

push: images
	@for image in $(IMAGES); do $(BUILDER) push $(REPOSITORY)/$$image:$(TAG) || exit; done

# Not the tsx command, which on Ctrl-C would kill the run before it has cleaned up.
e2e: build
	exec node --import=tsx tests/cluster/run.ts $(ARGS)

test: helm
helm: node_modules/.package-lock.json
	@node tests/support/helm.js >/dev/null

lint: lint-chart
lint-chart: node_modules/.package-lock.json
	helm=$$(node tests/support/helm.js) && "$$helm" lint --strict --quiet charts/mixcascade \
		--set image.repository=$(REPOSITORY)
