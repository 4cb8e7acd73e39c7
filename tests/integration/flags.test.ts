import { runCli } from '../support/processes';

test.each([
  ['cert verify a.crt --trust trust --host --json', '--host: its value is missing before --json'],
  ['probe --cascade --min-users=5', '--cascade: its value is missing before --min-users'],
  ['cascades --min-operators 3 descriptor', '--min-operators: flags go after "descriptor"'],
  ['cascades --json --trust trust list', '--json, --trust: flags go after "list"'],
])('no flag is lost in `%s`', async (line, cause) => {
  expect(await runCli(line.split(' '))).toEqual({ status: 2, stdout: '', stderr: `mixcascade: ${cause}\n` });
});

test('a value may start with dashes', async () => {
  const { stderr } = await runCli(['probe', '--trust', '--roots', '--descriptor', 'cascade.json']);
  expect(stderr).toContain('cannot read --roots');
});
