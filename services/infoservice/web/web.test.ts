import { XMLParser } from 'fast-xml-parser';
import { chromium } from 'playwright-core';
import { verifyCascade } from '#libs/descriptor';
import { parseDescriptor } from '#libs/descriptor/descriptor-file';
import { readCertPathXml } from '#libs/pki/formats/cert-path-xml';
import { announcementOf, cascadeOf, DirectoryWorld, exitOf, idOf } from '#tests/support/directory';
import { Cleanup } from '#tests/support/processes';
import { findTool } from '#tests/support/tools';

const HOSTILE = `<img src=x onerror=alert(1)>"'&amp;]]>`;
const cleanup = new Cleanup();
let world, service, mixes, cascade;

const report = (users) =>
  announcementOf(mixes[0], {
    status: {
      cascadeId: cascade.id,
      recent: [
        { users: 10, cells: 0 },
        { users, cells: 30_000 },
      ],
    },
  });
const get = (path, headers = {}) => fetch(service.web + path, { headers });

beforeAll(async () => {
  world = await DirectoryWorld.start(cleanup);
  service = await world.infoService(cleanup, { publicAddress: 'info.example.org:6543' });
  const { pki } = world;
  const hostile = pki.operator('mix', { organisation: HOSTILE, country: 'CH' });
  mixes = [
    pki.leaf(hostile, { commonName: 'W'.repeat(64) }),
    pki.leaf('mix', { commonName: 'a\u2060b' }),
    ...world.mixes(3),
  ];
  cascade = cascadeOf(pki, mixes, { name: 'Zürich 1' });
  const requests = [
    announcementOf(mixes[0], { cascade: cascade.signed }),
    announcementOf(mixes[1], { mix: cascade.signed.statements[1] }),
    report(20),
    // Not the first mix's, so it does not count.
    announcementOf(mixes[1], { status: { cascadeId: cascade.id, recent: [{ users: 990, cells: 0 }] } }),
    exitOf(mixes[4]),
  ];
  for (const request of requests) await service.connection.announce(request);
});
afterAll(() => cleanup.run());

test('each collection gives its entries as JSON, all together and by id', async () => {
  const expected = [
    [
      'cascades',
      'cascades',
      {
        id: cascade.id,
        name: 'Zürich 1',
        strategy: 'timed',
        strategyParameters: {},
        operators: 5,
        exitAddresses: ['192.0.2.1'],
        status: { users: 20 },
      },
    ],
    ['mixes', 'mixes', { id: idOf(mixes[1]), cascadeName: 'Zürich 1', position: 2, country: 'DE' }],
    ['infoservices', 'infoservices', { id: idOf(world.identity), addresses: ['info.example.org:6543'] }],
    ['exit-addresses', 'exitAddresses', { id: idOf(mixes[4]), addresses: ['192.0.2.1'] }],
  ];
  for (const [route, key, entry] of expected) {
    const all = await service.json(route);
    expect(all).toMatchObject({ [key]: [entry] });
    expect(await service.json(`${route}/${entry.id.toUpperCase()}`)).toEqual(all[key][0]);
    expect((await get(`/v1/${route}/${'0'.repeat(64)}`)).status).toBe(404);
    for (const path of [route, `${route}/${entry.id}`]) {
      const xml = await (await get(`/v1/${path}`, { accept: 'application/xml' })).text();
      expect(JSON.stringify(new XMLParser({ ignoreAttributes: false }).parse(xml, true))).toContain(entry.id);
    }
  }
  const { descriptor } = await service.json(`cascades/${cascade.id}`);
  expect(verifyCascade(parseDescriptor(JSON.stringify(descriptor)), world.trust.current, Date.now()).id).toBe(
    cascade.id,
  );
});

test("XML has each mix's CertPath, and names stay text", async () => {
  const xml = await (await get('/v1/cascades', { accept: 'application/xml' })).text();
  expect(xml.match(/<CertPath[^]*?<\/CertPath>/g).map(readCertPathXml)).toEqual(
    mixes.map(({ certificates }) => ({
      documentClass: 'mix',
      certificates: certificates.map(({ der }) => der),
    })),
  );
  const { Cascades } = new XMLParser({ ignoreAttributes: false }).parse(xml, true);
  expect(Cascades.Cascade.Mix[0]['@_operatorName']).toBe(HOSTILE);
});

test.each([
  ['*/*', 'json'],
  ['Text/XML', 'xml'],
  ['application/xml;q=0.5, application/json', 'json'],
  ['application/json;q=0.5, application/xml', 'xml'],
  ['application/xml;q=0', 'json'],
  ['text/html,application/xhtml+xml,application/xml;q=0.9,*/*;q=0.8', 'json'],
])('Accept: %s gives %s', async (accept, format) => {
  expect((await get('/v1/cascades', { accept })).headers.get('content-type')).toContain(
    `application/${format}`,
  );
});

test('an ETag gives 304 until the answer changes', async () => {
  const tag = (await get('/v1/cascades')).headers.get('etag');
  const statusFor = async (headers) =>
    (await get('/v1/cascades', { 'if-none-match': tag, ...headers })).status;
  expect([await statusFor({}), await statusFor({ 'if-none-match': `"x", W/${tag}` })]).toEqual([304, 304]);
  expect(await statusFor({ accept: 'application/xml' })).toBe(200);
  await service.connection.announce(report(20));
  expect(await statusFor({})).toBe(200);
});

test('other routes and methods get a clear error', async () => {
  for (const path of ['/v1/constructor', '/v1/cascades/%', '/v1/cascades/a/b', '//'])
    expect((await get(path)).status).toBe(404);
  expect((await fetch(`${service.web}/v1/cascades`, { method: 'POST', body: 'x' })).status).toBe(405);
});

describe('the page, in a browser', () => {
  let browser;
  beforeAll(async () => {
    browser = await chromium.launch({ executablePath: findTool('chromium') });
    cleanup.add(() => browser.close());
  }, 120_000);

  async function open(options) {
    const page = await (await browser.newContext(options)).newPage();
    const [requests, complaints] = [[], []];
    page.on('request', (request) => requests.push(request.url()));
    page.on('console', (message) => complaints.push(message.text()));
    return { page, requests, complaints, response: await page.goto(service.web) };
  }

  test('shows the cascade without JavaScript or third parties, with names as text', async () => {
    const { page, requests, complaints, response } = await open({
      javaScriptEnabled: false,
      locale: 'en-GB',
    });
    const text = await page.locator('article').innerText();
    const flags = `--infoservice info.example.org:6543 --trust ROOTS --cascade ${cascade.id.slice(0, 20)}`;
    const command = `mixcascade client ${flags}`;
    for (const part of [
      'Zürich 1',
      HOSTILE,
      'Switzerland',
      'timed',
      'Certificate until',
      '20 or more',
      command,
    ]) {
      expect(text).toContain(part);
    }
    expect(text).not.toContain('\u2060');
    expect(await page.locator('img, script').count()).toBe(0);
    expect(await page.locator('svg.chain .mix text').allTextContents()).toEqual([
      'CH',
      'DE',
      'DE',
      'DE',
      'DE',
    ]);
    expect(await page.locator('svg.plot').isVisible()).toBe(true);
    expect([requests, complaints]).toEqual([[`${service.web}/`], []]);
    expect(response.headers()['content-security-policy']).toMatch(/^default-src 'none'; style-src 'sha256-/);
  });

  test('speaks German, switches language, and fits a small phone', async () => {
    const { page } = await open({ locale: 'de-AT', viewport: { width: 320, height: 640 } });
    expect(await page.locator('article').innerText()).toContain('Schweiz');
    expect(await page.evaluate("getComputedStyle(document.querySelector('.mixes')).display")).toBe('block');
    expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(320);
    await page.getByText('English').click();
    await page.waitForURL(/lang=en/);
    expect(await page.locator('h1').innerText()).toBe('Cascades');
  });
});
