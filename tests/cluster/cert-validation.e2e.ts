import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse } from 'yaml';
import { Cleanup } from '../support/processes';
import { createNamespace, inTime, run, validate } from './cluster';
import { ROOT } from './images';

const cleanup = new Cleanup();
afterAll(() => cleanup.run());

test("cert-validation alone answers grpcurl about OpenSSL's certificates, and takes up new roots", async () => {
  const cwd = cleanup.folder();
  const request = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2';
  const openssl = (flags) => run('openssl', `${request} ${flags}`.split(' '), { cwd });
  await openssl('-subj /CN=Team -keyout root.key -out root.pem');
  const leaf = btoa(await openssl('-subj /CN=service -keyout leaf.key -CA root.pem -CAkey root.key'));

  const place = await createNamespace(cleanup, 'validation');
  const example = parse(readFileSync(join(ROOT, 'deploy/examples/cert-validation.yaml'), 'utf8'));
  const values = { ...example, certValidation: { service: { type: 'NodePort' } } };
  expect(await place.deploy(values)).toContain('--set-file trust.unclassed');
  const { items } = await place.get('deployments,statefulsets');
  expect(items.map(({ metadata }) => metadata.name)).toEqual(['demo-mixcascade-cert-validation']);
  expect(await inTime(() => validate(cleanup, place, { leaf }))).toMatchObject({ valid: false });

  await place.deploy({ ...values, trust: { unclassed: readFileSync(join(cwd, 'root.pem'), 'utf8') } });
  await inTime(async () => (await validate(cleanup, place, { leaf })).valid);
});
