export * from './libs/pki/public';
export { CascadeError } from './services/client/errors';
export {
  type CascadeClient,
  type CascadeStatus,
  connect,
  type ConnectOptions,
} from './services/client/library';
