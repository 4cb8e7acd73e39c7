import { MESSAGES } from './messages';
import { challengeUrl } from './source';

test.each([
  ['forwarders.example.org:8443', 'https://forwarders.example.org:8443/v1/challenge'],
  ['forwarders.example.org:80/a/?lang=de', 'https://forwarders.example.org:80/a/v1/challenge'],
  ['127.0.0.1.example.org:1', 'https://127.0.0.1.example.org:1/v1/challenge'],
  ['LocalHost:6561', 'http://localhost:6561/v1/challenge'],
  ['[::1]:6561', 'http://[::1]:6561/v1/challenge'],
  ['https://127.0.0.1:1', 'https://127.0.0.1:1/v1/challenge'],
])('%s is asked as %s', (address, url) => expect(challengeUrl(address, MESSAGES.en).href).toBe(url));

test.each(['example.org:99999', 'ftp://example.org', 'https://user@example.org'])(
  '%s is refused',
  (address) => {
    expect(() => challengeUrl(address, MESSAGES.en)).toThrow('must look like');
  },
);
