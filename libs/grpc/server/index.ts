// Serving gRPC, with bounds, health and reflection.
export type { CallLimits } from './call-guard';
export { type GrpcListener, startGrpcListener } from './server';
export { addStandardServices } from './standard-services';
