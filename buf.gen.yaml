version: v2
clean: true
plugins:
  - local: node_modules/.bin/protoc-gen-ts_proto
    out: gen
    strategy: all
    opt:
      - env=node
      - esModuleInterop=true
      - outputServices=grpc-js
      - useExactTypes=false
      - removeEnumPrefix=true
