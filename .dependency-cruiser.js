/** Each library may import only those before it. */
const LIBRARIES = [
  ...['input', 'presentation', 'timing', 'telemetry', 'settings', 'net', 'http', 'service', 'listener'],
  ...['pki/der', 'pki/x509', 'pki/formats', 'pki/pkcs12', 'pki/trust', 'pki/path', 'pki/issuing'],
  ...['grpc/client', 'grpc/server', 'onion', 'lockstep', 'bus', 'database', 'descriptor'],
  ...['validation-client', 'infoservice-client', 'forwarding'],
];
const anyOf = (libraries) => `^libs/(${libraries.join('|')})/`;
const rule = (name, from, to) => ({ name, severity: 'error', from, to });

module.exports = {
  forbidden: [
    rule('no-circle', {}, { circular: true }),
    rule('must-resolve', {}, { couldNotResolve: true }),
    rule('no-library-imports-a-service', { path: '^libs/' }, { path: '^(services|cli)/' }),
    rule(
      'no-service-imports-another',
      { path: '^services/([^/]+)/' },
      { path: '^(services|cli)/', pathNot: '^services/$1/' },
    ),
    rule('no-source-imports-tests', {}, { path: '^tests/' }),
    rule('a-library-is-listed', {}, { path: '^libs/', pathNot: anyOf(LIBRARIES) }),
    rule('only-what-a-library-offers', { pathNot: '^libs/' }, { path: '^libs/', pathNot: '/index\\.ts$' }),
    ...LIBRARIES.map((library, place) =>
      rule(
        `${library.replace('/', '-')}-imports-only-what-lower-libraries-offer`,
        { path: anyOf([library]) },
        { path: '^libs/', pathNot: [anyOf([library]), `${anyOf(LIBRARIES.slice(0, place))}index\\.ts$`] },
      ),
    ),
  ],
  options: {
    tsConfig: { fileName: 'tsconfig.json' },
    tsPreCompilationDeps: true,
    exclude: '\\.test\\.ts$',
    doNotFollow: '^(node_modules|gen)/',
    enhancedResolveOptions: {
      exportsFields: ['exports'],
      conditionNames: ['require', 'node', 'import', 'default'],
    },
  },
};
