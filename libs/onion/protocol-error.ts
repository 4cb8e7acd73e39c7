/** A peer broke the protocol. The message never holds the peer's bytes, so it is safe to log. */
export class ProtocolError extends Error {
  override readonly name = 'ProtocolError';
}
