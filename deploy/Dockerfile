# One target for each image of the chart. `make images` builds them all.
# The Node image needs glibc, for the prebuilt cell cipher.
ARG NODE_IMAGE=docker.io/library/node:24-trixie-slim
ARG REDIS_IMAGE=docker.io/library/redis:7.2-alpine
ARG NATS_IMAGE=docker.io/library/nats:2.11-alpine

# The result is the same for amd64 and arm64: JavaScript, and one package that carries addons for both. No later
# stage runs a command, so building for another architecture needs no emulator.
FROM --platform=$BUILDPLATFORM ${NODE_IMAGE} AS build
WORKDIR /source
COPY .npmrc package.json package-lock.json ./
# The two optional secrets are for a private mirror: its npm settings and its CA.
RUN --mount=type=secret,id=npmrc,target=/root/.npmrc --mount=type=secret,id=ca \
    if [ -s /run/secrets/ca ]; then export NODE_EXTRA_CA_CERTS=/run/secrets/ca; fi \
    && mkdir -p /result/lib/mixcascade /result/bin \
    && cp package.json package-lock.json /result/lib/mixcascade \
    && npm ci --ignore-scripts --no-audit \
    && cd /result/lib/mixcascade \
    && npm ci --ignore-scripts --no-audit --prefer-offline --omit=dev --omit=optional \
    && rm -rf /root/.npm
COPY . .
RUN npm run build \
    && rm dist/.tsbuildinfo \
    && chmod +x dist/cli/main.js \
    && cp -r dist proto /result/lib/mixcascade \
    && ln -s ../lib/mixcascade/dist/cli/main.js /result/bin/mixcascade \
    && chmod -R a+rX /result

# Unless told, Buildah 1.28 keeps the first stage's architecture and only changes the label.
FROM --platform=$TARGETPLATFORM ${NODE_IMAGE} AS service
COPY --from=build /result /usr/local
ENV NODE_ENV=production
USER 10001:10001
ENTRYPOINT ["mixcascade"]

FROM service AS mix
CMD ["mix"]

FROM service AS infoservice
CMD ["infoservice"]

FROM service AS cert-validation
CMD ["cert-validation"]

FROM service AS forwarder-captcha
CMD ["forwarder-captcha"]

FROM service AS forwarder
CMD ["forwarder"]

FROM service AS client
CMD ["client"]

FROM service AS cluster-keys
CMD ["cluster-keys"]

# Copies, so that a release pulls everything from one place that its operator controls.
FROM --platform=$TARGETPLATFORM ${REDIS_IMAGE} AS redis
USER 10001:10001

FROM --platform=$TARGETPLATFORM ${NATS_IMAGE} AS nats
USER 10001:10001
