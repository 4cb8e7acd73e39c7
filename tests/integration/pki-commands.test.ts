import { cpSync, existsSync, readdirSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { certificatesToPem, loadIdentity, readCertificates, readCrls } from '#libs/pki/formats';
import { MAX_INPUT_BYTES } from '#libs/pki/x509';
import { shellIn } from '../support/pki-folder';
import { Cleanup } from '../support/processes';

const cleanup = new Cleanup();
afterAll(() => cleanup.run());

const { cwd, run, attempt, openssl, read, write } = shellIn(cleanup.folder());
const first = (name) => readCertificates(read(name))[0];
const opensslVerify = (name, flags = '') =>
  openssl(`verify -x509_strict ${flags}-CAfile root.crt -untrusted ${name} ${name}`);

async function expectRefusal(line, cause, options = {}) {
  const { status, stderr } = await attempt(line, options);
  expect([status, stderr]).toEqual([2, expect.stringMatching(cause)]);
  expect(stderr).not.toMatch(/\n\s+at /);
}

beforeAll(async () => {
  await run('pki root Root');
  await run('pki request Müller --organisation Müller&Söhne --country de --key-type p384 --out acme');
  await run('pki sign acme.csr --issuer root --as operator');
  await run('pki leaf mix-1 --issuer acme.crt --host Mix-1.example,192.0.2.1 --days 30');
});

test('OpenSSL accepts requests and certificates, and keys are private', async () => {
  await openssl('req -verify -noout -in acme.csr');
  await opensslVerify('mix-1.crt', '-purpose sslserver -verify_hostname mix-1.example -verify_ip 192.0.2.1 ');
  await opensslVerify('mix-1.crt', '-purpose sslclient ');
  expect(first('mix-1.crt').subject.toString()).toBe('CN=mix-1,O=Müller&Söhne,C=DE');
  for (const name of ['root', 'acme', 'mix-1'])
    expect(statSync(join(cwd, `${name}.key`)).mode & 0o777).toBe(0o600);
});

test.each(['ed448', 'p256', 'rsa'])('an operator with a key of type %s', async (type) => {
  await run(`pki operator ${type} --issuer root --key-type ${type}`);
  await run(`pki leaf ${type}-leaf --issuer ${type}`);
  await opensslVerify(`${type}-leaf.crt`);
});

test('nothing is overwritten, and a failure leaves nothing behind', async () => {
  await run('pki leaf second --issuer acme');
  write('two.pem', Buffer.concat([read('second.crt'), read('mix-1.crt')]));
  write('taken.crt', 'precious');
  write('both.pem', Buffer.concat([read('mix-1.key'), read('mix-1.crt')]));
  const contents = () => readdirSync(cwd).map((name) => [name, read(name).toString()]);
  const before = contents();
  await expectRefusal('pki leaf mix-1 --issuer acme', /mix-1\.key exists/);
  await expectRefusal('pki leaf taken --issuer acme', /taken\.crt exists/);
  await expectRefusal('pki renew both.pem --issuer acme', /not replaced/);
  await expectRefusal('pki revoke two.pem --issuer acme', /two\.pem: it holds more than a certificate and/);
  await expectRefusal('pki leaf x --issuer nope', /--issuer: .*nope/);
  await expectRefusal('pki leaf x --issuer acme --issuer-key nope', /--issuer-key: .*nope/);
  await expectRefusal('pki operator sub --issuer acme', /only leaves/);
  await expectRefusal('pki leaf sub --issuer mix-1', /not a CA/);
  await expectRefusal('pki revoke mix-1.crt --issuer root', /was not issued by/);
  await expectRefusal('pki root x --country Germany', /--country .*two letters/);
  expect(contents()).toEqual(before);
});

test("a request gets the signer's rights, and must prove its key", async () => {
  await openssl(
    'req -new -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout greedy.key -outform DER -out greedy.csr ' +
      '-subj /CN=greedy -addext basicConstraints=critical,CA:TRUE -addext subjectAltName=DNS:greedy.example',
  );
  expect(await run('pki sign greedy.csr --issuer acme --as leaf')).toContain('greedy.example');
  expect(first('greedy.crt').basicConstraints.ca).toBe(false);
  write(
    'forged.csr',
    Buffer.from(read('greedy.csr').toString('latin1').replace('greedy', 'grumpy'), 'latin1'),
  );
  await expectRefusal('pki sign forged.csr --issuer acme --as leaf', /signature does not match/);
});

test('a renewal keeps the key, and a revocation reaches every certificate for it', async () => {
  await run('pki leaf lost --issuer acme --host lost.example --days 1');
  write('old.crt', read('lost.crt'));
  await run('pki renew lost.crt --issuer acme');
  const [old, renewed] = [first('old.crt'), first('lost.crt')];
  expect([renewed.keyFingerprint, renewed.altNames]).toEqual([old.keyFingerprint, old.altNames]);
  expect(renewed.notAfter > old.notAfter).toBe(true);

  await run('pki revoke old.crt --issuer acme --reason superseded');
  await opensslVerify('lost.crt', '-crl_check -CRLfile acme.crl ');
  await run('pki renew lost.crt --issuer acme --out newest');
  await run('pki revoke newest.crt --issuer acme --reason key-compromise');
  await expect(opensslVerify('lost.crt', '-crl_check -CRLfile acme.crl ')).rejects.toThrow(
    /certificate revoked/,
  );
  await expectRefusal('pki renew lost.crt --issuer acme', /has been revoked/);
  await opensslVerify('mix-1.crt', '-crl_check -CRLfile acme.crl ');
});

test('a revoked key is refused even if the record lacked its certificate', async () => {
  await run('pki operator moved --issuer root');
  await run('pki request stolen');
  await run('pki sign stolen.csr --issuer moved --as leaf');
  rmSync(join(cwd, 'moved.issued'));
  await run('pki revoke stolen.crt --issuer moved --reason key-compromise');
  await expectRefusal('pki sign stolen.csr --issuer moved --as leaf --out again', /has been revoked/);
});

test('a CA whose record is full issues no more, and can still revoke', async () => {
  await run('pki operator full --issuer root');
  await run('pki leaf last --issuer full');
  write('full.issued', read('full.issued').toString().padEnd(MAX_INPUT_BYTES, '\n'));
  await expectRefusal('pki leaf beyond --issuer full', /full\.issued is full/);
  expect(await run('pki revoke last.crt --issuer full')).toContain('revoked "CN=last');
});

test('a renewed root and operator still vouch for what they issued', async () => {
  await run('pki renew root.crt --issuer root --days 9000');
  await run('pki renew acme.crt --issuer root');
  await openssl('verify -x509_strict -CAfile root.crt -untrusted acme.crt mix-1.crt');
  await opensslVerify('mix-1.crt');
});

test('revocations at the same time are all kept', async () => {
  await run('pki operator busy --issuer root');
  await Promise.all(['a', 'b', 'c'].map((name) => run(`pki leaf ${name} --issuer busy`)));
  await Promise.all(['a', 'b', 'c'].map((name) => run(`pki revoke ${name}.crt --issuer busy`)));
  await run('pki crl --issuer busy --days 7');
  const [crl] = readCrls(read('busy.crl'));
  expect([crl.number, crl.entries.get(crl.issuer.key).size]).toEqual([4n, 3]);
  expect((crl.nextUpdate - Date.now()) / 86_400_000).toBeCloseTo(7, 1);
});

test.each([
  ['mix-1', 'pässwörd €', ''],
  ['rsa-leaf', '', ''],
  ['rsa', 'pässwörd', ' -legacy'],
])('PKCS#12 with %s', async (name, password, flags) => {
  write('password', `${password}\n`);
  await openssl(
    `pkcs12 -export -inkey ${name}.key -in ${name}.crt -passout file:password -out ${name}.pfx${flags}`,
  );
  write('password', `\ufeff${password}\r\n`);
  await run(`pki import ${name}.pfx --password-file password --out imported-${name}`);
  const { certificates } = await loadIdentity(
    join(cwd, `imported-${name}.key`),
    join(cwd, `imported-${name}.crt`),
  );
  expect(certificatesToPem(certificates)).toBe(read(`${name}.crt`).toString());
  await expectRefusal(`pki import ${name}.pfx --password wrong --out wrong`, /password is wrong/);
  expect(existsSync(join(cwd, 'wrong.key'))).toBe(false);
});

describe('cert, on the stored samples', () => {
  const samples = shellIn(cleanup.folder());
  const verify = async (flags, options = {}) => {
    const { status, stdout } = await samples.attempt(`cert verify --trust trust --json ${flags}`, options);
    return { status, ...JSON.parse(stdout) };
  };
  beforeAll(() => cpSync(join(__dirname, '../formats/pki'), samples.cwd, { recursive: true }));

  test('exit status and JSON', async () => {
    expect(await verify('mix-1.crt --class MIX --at 2027-01-01 --host mix-1.example.org')).toMatchObject({
      status: 0,
      valid: true,
      code: 'NONE',
      position: null,
      path: [{ subject: 'CN=mix-1,O=Acme,C=DE' }, {}, { issuer: 'CN=Sample Root' }],
    });
    expect(await verify('mix-1.crt --class mix --at 2027-01-01 --crl acme.crl')).toMatchObject({
      status: 1,
      code: 'REVOCATION',
      position: 0,
    });
    expect(await verify('mix-1.crt --class mix --at 2028-01-01 --allow-grace')).toMatchObject({
      status: 0,
      graceUsed: true,
    });
    const input = samples.read('acme.issued');
    expect(
      await verify('- --with acme.crt --class mix --at 2027-01-01 --require-explicit-policy --policy 1.2.3', {
        input,
      }),
    ).toMatchObject({ status: 1, code: 'POLICY', position: 1 });
  });

  test('XML cannot choose its roots, and converts both ways', async () => {
    expect(await samples.attempt('cert verify mix-1.xml --trust trust --at 2027-01-01')).toMatchObject({
      status: 1,
      stdout: expect.stringContaining('not valid: NO_TRUSTED_ROOT'),
      stderr: expect.stringContaining('give --class mix'),
    });
    expect(await verify('mix-1.xml --at 2027-01-01 --class mix')).toMatchObject({
      valid: true,
      class: 'mix',
    });
    expect(await verify('mix-1.xml --at 2027-01-01 --class none')).toMatchObject({ code: 'NO_TRUSTED_ROOT' });
    expect(await samples.run('cert convert mix-1.crt --to xml --class mix')).toBe(
      String(samples.read('mix-1.xml')),
    );
    expect(await samples.run('cert convert mix-1.xml --to xml')).toBe(String(samples.read('mix-1.xml')));
    expect(await samples.run('cert convert mix-1.xml --to pem')).toBe(String(samples.read('mix-1.crt')));
  });

  test('bad input ends with status 2 and names its source', async () => {
    await expectRefusal('cert verify mix-1.key --trust root.crt', /mix-1\.key: it holds no certificate/);
    await expectRefusal(
      'cert verify mix-1.crt --trust root.crt --crl root.crt',
      /--crl: root\.crt: it holds no CRL/,
    );
    await expectRefusal('cert verify mix-1.crt --trust root.crt --at soon', /--at /);
    await expectRefusal('cert verify - --trust root.crt', /standard input: it is larger/, {
      input: Buffer.alloc(17 << 20),
    });
  });
});
