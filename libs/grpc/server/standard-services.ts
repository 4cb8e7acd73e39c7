import { fromJson, type JsonValue, toBinary } from '@bufbuild/protobuf';
import { FileDescriptorProtoSchema, FileDescriptorSetSchema } from '@bufbuild/protobuf/wkt';
import { type Server, setLogger } from '@grpc/grpc-js';
import { ReflectionService } from '@grpc/reflection';
import { HealthImplementation } from 'grpc-health-check';
import descriptors from '#gen/descriptors.json';
import healthDescriptors from '#gen/health-descriptors.json';

// grpc-js writes peers' addresses to standard error by itself. Faults reach our own log through its
// callbacks.
setLogger({ error: () => undefined });

/** Adds standard health checking and reflection for the named services. Health starts as NOT_SERVING. */
export function addStandardServices(server: Server, services: string[]): (serving: boolean) => void {
  const health = new HealthImplementation();
  const setServing = (serving: boolean): void => {
    for (const name of ['', ...services]) health.setStatus(name, serving ? 'SERVING' : 'NOT_SERVING');
  };
  setServing(false);
  health.addToServer(server);

  // Reflection reads nothing of a package definition but its file descriptors, so it gets buf's own.
  const both = { file: [...descriptors.file, ...healthDescriptors.file] };
  const set = fromJson(FileDescriptorSetSchema, both as unknown as JsonValue);
  const fileDescriptorProtos: Buffer[] = set.file.map((file) =>
    Buffer.from(toBinary(FileDescriptorProtoSchema, file)),
  );
  const files = { format: 'Protocol Buffer 3 EnumDescriptorProto', type: {}, fileDescriptorProtos } as const;
  new ReflectionService({ files }, { services: [...services, 'grpc.health.v1.Health'] }).addToServer(server);
  return setServing;
}

/** Lets calls in progress finish for `graceMs`, then cuts them off. */
export function stopGrpc(server: Server, graceMs: number): Promise<void> {
  return new Promise((resolve) => {
    const deadline = setTimeout(() => {
      server.forceShutdown();
      resolve();
    }, graceMs);
    server.tryShutdown(() => {
      clearTimeout(deadline);
      resolve();
    });
  });
}
