import { constructed, primitive } from '#libs/pki/der';
import * as der from '#libs/pki/der/writer';
import { encodeName } from '#libs/pki/issuing/encode';
import { ANY_POLICY, ExtensionId } from '#libs/pki/x509';
import { altNames, critical, make, makeCa, names, outcome } from '#tests/support/certificates';

const root = makeCa('Root');
const { dns, email, uri, ip, directory, other } = names;
const subtrees = (tag, ...bases) =>
  critical(
    ExtensionId.nameConstraints,
    der.sequence(der.tagged(constructed(tag), ...bases.map((base) => der.sequence(base)))),
  );

describe('name constraints', () => {
  test.each([
    [dns('example.org'), dns('EXAMPLE.org'), 'inside'],
    [dns('example.org'), dns('a.b.example.org.'), 'inside'],
    [dns('example.org'), dns('*.example.org'), 'inside'],
    [dns('example.org'), dns('badexample.org'), 'outside'],
    [dns('.example.org'), dns('example.org'), 'outside'],
    [dns(''), dns('example.org'), 'inside'],
    [dns('a.example.org'), dns('*.example.org'), 'neither'],
    [dns('example.org'), dns('bank.example\0.example.org'), 'neither'],
    [dns('example.org'), ip(192, 0, 2, 1), 'unrelated'],
    [email('example.org'), email('a@Example.org'), 'inside'],
    [email('example.org'), email('a@mail.example.org'), 'outside'],
    [email('.example.org'), email('a@mail.example.org'), 'inside'],
    [email('a@example.org'), email('b@example.org'), 'outside'],
    [email('a@example.org'), email('"a"@example.org'), 'inside'],
    [email('example.org'), other('1.3.6.1.5.5.7.8.9', 'ä@bank.example'), 'neither'],
    [uri('.example.org'), uri('https://user@www.example.org:8443/a'), 'inside'],
    [uri('example.org'), uri('https://example.org@bank.example/'), 'outside'],
    [uri('example.org'), uri('urn:example.org'), 'neither'],
    [ip(192, 0, 2, 0, 255, 255, 255, 0), ip(192, 0, 2, 77), 'inside'],
    [ip(192, 0, 2, 0, 255, 255, 255, 0), ip(192, 0, 3, 77), 'outside'],
    [ip(0, 0, 0, 0, 0, 0, 0, 0), ip(...Array(16).fill(1)), 'outside'],
    [other('1.2.3', 'a'), other('1.2.3', 'b'), 'neither'],
  ])('case %#', (base, name, place) => {
    const passes = (tag) => {
      const ca = makeCa('CA', root, { extensions: [subtrees(tag, base)] });
      const result = outcome(root, [make('leaf', ca, { extensions: [altNames(name)] }), ca]);
      expect(['valid', 'NAME_CONSTRAINTS@0']).toContain(result);
      return result === 'valid';
    };
    const expected = {
      inside: [true, false],
      outside: [false, true],
      neither: [false, false],
      unrelated: [true, true],
    };
    expect([passes(0), passes(1)]).toEqual(expected[place]);
  });

  test("a root's constraints bind every subject below it", () => {
    const germany = der.sequence(encodeName({ country: 'DE', commonName: 'x' }).subarray(2, 15));
    const bound = makeCa('Bound', undefined, { extensions: [subtrees(0, directory(germany))] });
    const named = (country) => makeCa(encodeName({ country, commonName: 'CA' }), bound);
    const under = (ca) => [make(encodeName({ country: 'DE', commonName: 'leaf' }), ca), ca];
    expect(outcome(bound, under(named('DE')))).toBe('valid');
    expect(outcome(bound, under(named('FR')))).toBe('NAME_CONSTRAINTS@1');
  });

  test('many names against many constraints are refused', () => {
    const many = Array.from({ length: 2000 }, (_, index) => dns(`${index}.example`));
    const ca = makeCa('CA', root, { extensions: [subtrees(0, ...many)] });
    expect(outcome(root, [make('leaf', ca, { extensions: [altNames(...many)] }), ca])).toBe(
      'LIMIT_EXCEEDED@0',
    );
  });
});

describe('policies', () => {
  const [A, B] = ['1.2.3.1', '2.999.340282366920938463463374607431768211455'];
  const policies = (...oids) =>
    critical(ExtensionId.certificatePolicies, der.sequence(...oids.map((oid) => der.sequence(der.oid(oid)))));
  const mappings = (...pairs) =>
    critical(
      ExtensionId.policyMappings,
      der.sequence(...pairs.map((pair) => der.sequence(...pair.map(der.oid)))),
    );
  const explicit = critical(ExtensionId.policyConstraints, der.sequence(der.integer(0, primitive(0))));
  const requiring = (...oids) => ({ requireExplicitPolicy: true, policies: oids });

  test.each([
    ['valid', [policies(A)], [policies(A)], requiring(A)],
    ['POLICY@0', [policies(A)], [policies(A)], requiring(B)],
    ['valid', [policies(A)], [policies(A)], { policies: [B] }],
    ['POLICY@0', [policies(A), explicit], [policies(A)], { policies: [B] }],
    ['POLICY@0', [policies(A)], [policies(B)], requiring()],
    ['POLICY@1', [], [policies(A)], requiring()],
    ['valid', [policies(ANY_POLICY)], [policies(B)], requiring(B)],
    ['POLICY@1', [policies(ANY_POLICY)], [policies(B)], { ...requiring(B), inhibitAnyPolicy: true }],
    ['valid', [policies(A), mappings([A, B])], [policies(B)], requiring(A)],
    ['POLICY@0', [policies(A), mappings([A, B])], [policies(B)], requiring(B)],
    [
      'POLICY@0',
      [policies(A), mappings([A, B])],
      [policies(B)],
      { ...requiring(A), inhibitPolicyMapping: true },
    ],
    ['POLICY@1', [policies(A), mappings([A, ANY_POLICY])], [policies(A)], {}],
  ])('%s (case %#)', (expected, ofCa, ofLeaf, options) => {
    const ca = makeCa('CA', root, { extensions: ofCa });
    expect(outcome(root, [make('leaf', ca, { extensions: ofLeaf }), ca], options)).toBe(expected);
  });

  test('mappings that would make a tree of 30⁹ nodes are no trouble', () => {
    const oids = Array.from({ length: 30 }, (_, index) => `1.2.${index}`);
    const extensions = [policies(...oids), mappings(...oids.flatMap((from) => oids.map((to) => [from, to])))];
    const chain = [root];
    while (chain.length < 10) chain.unshift(makeCa(`CA ${chain.length}`, chain[0], { extensions }));
    const leaf = make('leaf', chain[0], { extensions: [policies('1.2.7')] });
    expect(outcome(root, [leaf, ...chain], requiring('1.2.3'))).toBe('valid');
  });
});
