import { readSettings } from '#libs/settings';
import { forwarderSettings } from './settings';

test('both services may be named without their port', () => {
  const flags = { trust: 'roots', infoservice: 'example.org', forwarderCaptcha: 'example.org' };
  expect(readSettings(forwarderSettings, flags)).toMatchObject({
    infoservice: [{ port: 6543 }],
    forwarderCaptcha: { port: 6560 },
  });
});
