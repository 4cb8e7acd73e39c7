import { createHash } from 'node:crypto';
import type { IncomingMessage, OutgoingHttpHeaders, ServerResponse } from 'node:http';
import { bodyHeaders } from '#libs/http';

/** A larger answer is costly to make, so it is kept for a while even if its entries change. */
const COSTLY_BYTES = 256 * 1024;
const MIN_REUSE_MS = 1000;
/** Making one answer again and again then takes a tenth of the process's time at most. */
const REUSE_PER_COST = 10;

/** A response made ahead, with its headers. */
export class Answer {
  private readonly body: Buffer;
  private readonly tag: string;
  private readonly validators: OutgoingHttpHeaders;
  private readonly headers: OutgoingHttpHeaders;
  private readonly reuseUntil: number;

  constructor(
    private readonly revision: number,
    type: string,
    render: () => string,
    headers: OutgoingHttpHeaders,
  ) {
    const begin = performance.now();
    this.body = Buffer.from(render());
    // From the content alone, so that all replicas give the same.
    this.tag = `"${createHash('sha256').update(this.body).digest('base64url').slice(0, 22)}"`;
    this.validators = { etag: this.tag, 'cache-control': 'no-cache', ...headers };
    this.headers = { ...this.validators, ...bodyHeaders(type, this.body) };
    const end = performance.now();
    this.reuseUntil =
      this.size > COSTLY_BYTES ? end + Math.max(MIN_REUSE_MS, REUSE_PER_COST * (end - begin)) : 0;
  }

  get size(): number {
    return this.body.length;
  }

  serves(revision: number): boolean {
    return revision === this.revision || performance.now() < this.reuseUntil;
  }

  send(request: IncomingMessage, response: ServerResponse): void {
    const known = request.headers['if-none-match'];
    if (known === '*' || known?.includes(this.tag) === true) response.writeHead(304, this.validators).end();
    else response.writeHead(200, this.headers).end(this.body);
  }
}
