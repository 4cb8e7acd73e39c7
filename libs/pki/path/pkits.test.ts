import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { readCertificates, readCrls } from '#libs/pki/formats';
import { TrustStore } from '#libs/pki/trust';
import { validatePath } from './validate';

const folder = process.env.PKITS_DIR;
const read = (...parts) => readFileSync(join(folder, ...parts));

function judge(testCase) {
  const [certificate] = readCertificates(read('certs', testCase.anchor));
  return validatePath(new TrustStore([{ certificate }]), {
    leaf: read('certs', testCase.leaf),
    intermediates: testCase.intermediates.map((name) => read('certs', name)),
    crls: testCase.crls.flatMap((name) => readCrls(read('crls', name))),
    at: new Date('2020-01-01T00:00:00Z'),
    revocation: 'require',
    allowWeak: true,
    policies: testCase.initialPolicies,
    requireExplicitPolicy: testCase.requireExplicitPolicy,
    inhibitPolicyMapping: testCase.inhibitPolicyMapping,
    inhibitAnyPolicy: testCase.inhibitAnyPolicy,
  });
}

if (folder) {
  const cases = JSON.parse(read('cases.json').toString());

  test('PKITS is whole', () => expect(cases).toHaveLength(249));

  test.each(cases)('PKITS $id: $name', (testCase) => {
    expect(judge(testCase)).toMatchObject({ valid: testCase.valid });
  });
} else {
  process.stderr.write("NIST's PKITS suite was left out: set PKITS_DIR to its folder to run it.\n");
  test.skip("NIST's PKITS suite", () => {});
}
