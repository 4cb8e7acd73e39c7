// Pages of three levels over HTTP/2: the page, a script on each of its hosts, and that host's images.
import { once } from 'node:events';
import { createSecureServer } from 'node:http2';
import { tlsIdentity } from '#libs/pki/formats';
import { generateKey } from '#libs/pki/issuing';
import { TestPki } from '#tests/support/pki';
import { seededRandom } from '#tests/support/seeded';

export const PAGES = {
  usual: { hosts: 12, objects: 70, bytes: 2_300_000 },
  'many third parties': { hosts: 40, objects: 150, bytes: 4_000_000 },
};
const PIXEL = Buffer.from('47494638396101000100800000000000ffffff2c00000000010001000002024401003b', 'hex');

/** Sizes that add up to the page's, most of them small and a few large. */
function sizesOf({ objects, bytes }) {
  const random = seededRandom(objects);
  const weights = Array.from({ length: objects }, () => 100 ** random());
  const sum = weights.reduce((all, weight) => all + weight);
  return weights.map((weight) => Math.round((bytes * weight) / sum));
}

function answer(network, name, number) {
  const { hosts, objects } = PAGES[name];
  const urlOf = (object) =>
    `https://${network}.${1 + ((object - 1) % hosts)}/${encodeURIComponent(name)}/${object}`;
  const numbers = (first, step, end) =>
    Array.from({ length: Math.ceil((end - first) / step) }, (_, index) => first + index * step);
  if (number === 0) {
    const scripts = numbers(1, 1, hosts + 1).map(
      (script) => `<script async src="${urlOf(script)}"></script>`,
    );
    return ['text/html', `<!doctype html><link rel="icon" href="data:,"><body>${scripts.join('')}`];
  }
  if (number > hosts) return ['image/gif', PIXEL];
  const images = numbers(number + hosts, hosts, objects).map((image) => `<img src="${urlOf(image)}">`);
  return ['text/javascript', `document.body.insertAdjacentHTML('beforeend', '${images.join('')}');`];
}

/** Serves every host, on port 443 of every address of the namespace. Gives a page's URL in a network. */
export async function startSites(cleanup) {
  const identity = tlsIdentity(new TestPki().leaf('mix', { privateKey: generateKey('p256') }));
  const sizes = new Map(Object.entries(PAGES).map(([name, page]) => [name, sizesOf(page)]));
  const server = createSecureServer({ ...identity, noDelay: true }, ({ url, authority }, response) => {
    const [, name, number] = url.split('/').map(decodeURIComponent);
    const [type, content] = answer(authority.replace(/\.\d+$/, ''), name, Number(number));
    const padding = Buffer.alloc(Math.max(0, sizes.get(name)[number] - content.length), ' ');
    response.writeHead(200, { 'content-type': type }).end(Buffer.concat([Buffer.from(content), padding]));
  });
  await once(server.listen(443, '0.0.0.0'), 'listening');
  cleanup.add(() => server.close());
  return (network, name) => `https://${network}.1/${encodeURIComponent(name)}/0`;
}
