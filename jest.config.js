/** The tests in tests/formats never change, so the files that they import by name are found through this. */
const FORMAT_TEST_IMPORTS = {
  '/libs/directory/infoservice/(.*)': '<rootDir>/libs/infoservice-client/$1',
  '/libs/directory/(.*)': '<rootDir>/libs/descriptor/$1',
  '/libs/pki/input$': '<rootDir>/libs/pki/formats',
  '/libs/pki/signing$': '<rootDir>/libs/pki/x509',
  '/libs/pki/trust-store$': '<rootDir>/libs/pki/trust',
};

module.exports = {
  moduleNameMapper: { '^#((?:cli|gen|libs|services|tests)/.*)': '<rootDir>/$1', ...FORMAT_TEST_IMPORTS },
  testPathIgnorePatterns: ['/node_modules/', '<rootDir>/(dist|.cache)/'],
  modulePathIgnorePatterns: ['<rootDir>/(dist|.cache)/'],
  testMatch: ['**/*.test.ts'],
  transform: { '\\.[jt]s$': ['@swc/jest', { jsc: { target: 'es2023' } }] },
  // Node can require() these ES modules; Jest's loader cannot.
  transformIgnorePatterns: ['/node_modules/(?!@noble/)'],
  setupFiles: ['<rootDir>/tests/support/seed.ts'],
  testTimeout: 60_000,
  maxWorkers: 2,
};
