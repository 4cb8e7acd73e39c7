// Serving gRPC, with bounds, health and reflection.
export { CallGuard, type CallLimits } from './call-guard';
export { type GrpcListener, startGrpcListener } from './server';
export { addStandardServices, stopGrpc } from './standard-services';
