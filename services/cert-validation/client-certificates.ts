import type { TLSSocket } from 'node:tls';
import { type Code, type PathRequest, presentedBy, validatePath } from '#libs/pki/path';
import { TrustStore } from '#libs/pki/trust';

/** A caller's certificate may expire while it is connected. */
const RECHECK_MS = 60_000;

/** Judges callers' certificates by our own validation, CRLs included, for as long as they are connected. */
export class ClientCertificates {
  private readonly callers = new Map<TLSSocket, PathRequest>();
  private readonly rechecking = setInterval(() => this.recheck(), RECHECK_MS).unref();

  constructor(
    private readonly trust: { readonly current: TrustStore },
    private readonly onRefusal: (code: Code) => void,
  ) {}

  readonly admit = (socket: TLSSocket): boolean => {
    const presented = presentedBy(socket.getPeerCertificate(true));
    if (!this.isValid(presented)) return false;
    this.callers.set(socket, presented);
    socket.once('close', () => this.callers.delete(socket));
    return true;
  };

  recheck(): void {
    for (const [socket, presented] of this.callers) if (!this.isValid(presented)) socket.destroy();
  }

  stop(): void {
    clearInterval(this.rechecking);
  }

  private isValid(presented: PathRequest): boolean {
    const { valid, code } = validatePath(this.trust.current, {
      ...presented,
      extendedKeyUsage: 'clientAuth',
    });
    if (!valid) this.onRefusal(code);
    return valid;
  }
}
