import assert from 'node:assert/strict';
import { LinkServiceService } from '#gen/mixcascade/link/v1/link';
import { linkService, messageHead } from '#services/mix/link/codec';
import { concat, hex, type Target } from '../target';

/** gRPC ends the call on any error, so only the fact counts. */
function decoded(method, data: Buffer) {
  try {
    return method.responseDeserialize(data);
  } catch {
    return undefined;
  }
}

export const targets: Record<string, Target> = {
  'link-codec': {
    seeds: () => [
      concat(messageHead(5, 1), 'cells'),
      concat(messageHead(200, 300), Buffer.alloc(200)),
      hex('1003'),
    ],
    refusals: [],
    run(data) {
      for (const name of Object.keys(linkService)) {
        assert.deepEqual(decoded(linkService[name], data), decoded(LinkServiceService[name], data));
      }
      return decoded(linkService.pullReplies, data) !== undefined;
    },
  },
};
