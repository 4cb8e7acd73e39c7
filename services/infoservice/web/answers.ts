import { createHash } from 'node:crypto';
import type { IncomingMessage, OutgoingHttpHeaders, ServerResponse } from 'node:http';
import { bodyHeaders } from '../../../libs/runtime/http';

/** A larger answer is costly to make, so it is kept for a while even if its entries change. */
const COSTLY_BYTES = 1024 * 1024;
const COSTLY_REUSE_MS = 2000;

/** A response made ahead, with its headers. */
export class Answer {
  private readonly body: Buffer;
  private readonly tag: string;
  private readonly validators: OutgoingHttpHeaders;
  private readonly headers: OutgoingHttpHeaders;
  private readonly madeAt = performance.now();

  constructor(
    private readonly revision: number,
    type: string,
    text: string,
    headers: OutgoingHttpHeaders,
  ) {
    this.body = Buffer.from(text);
    // From the content alone, so that all replicas give the same.
    this.tag = `"${createHash('sha256').update(this.body).digest('base64url').slice(0, 22)}"`;
    this.validators = { etag: this.tag, 'cache-control': 'no-cache', ...headers };
    this.headers = { ...this.validators, ...bodyHeaders(type, this.body) };
  }

  get size(): number {
    return this.body.length;
  }

  serves(revision: number): boolean {
    if (revision === this.revision) return true;
    return this.size > COSTLY_BYTES && performance.now() - this.madeAt < COSTLY_REUSE_MS;
  }

  send(request: IncomingMessage, response: ServerResponse): void {
    const known = request.headers['if-none-match'];
    if (known === '*' || known?.includes(this.tag) === true) response.writeHead(304, this.validators).end();
    else response.writeHead(200, this.headers).end(this.body);
  }
}
