import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { allCommands } from '../support/commands';
import { settingsPage } from './settings-page';

const ROOT = join(__dirname, '../..');
const read = (path) => readFileSync(join(ROOT, path), 'utf8');
const pages = ['', 'docs'].flatMap((folder) =>
  readdirSync(join(ROOT, folder)).flatMap((name) => (name.endsWith('.md') ? join(folder, name) : [])),
);

test('settings.md is what `make docs` writes', () => {
  expect(read('docs/settings.md')).toBe(settingsPage());
});

test.each(pages)('every link in %s leads to a file, and to a heading in it', (page) => {
  const anchorsOf = (path) =>
    [...read(path).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );
  const broken = [...read(page).matchAll(/\]\(([^):#]*)(?:#([^)]*))?\)/g)].filter(([, file, anchor]) => {
    const path = file === '' ? page : join(dirname(page), file);
    return !existsSync(join(ROOT, path)) || (anchor !== undefined && !anchorsOf(path).includes(anchor));
  });
  expect(broken.map(([link]) => link)).toEqual([]);
});

test("every command's help has an example, with flags that it has", () => {
  for (const { name, command } of allCommands()) {
    let help = '';
    command.configureOutput({ writeOut: (text) => (help += text) }).outputHelp();
    const [, example = ''] = help.split('\nExample:\n');
    expect(example).toContain(name);
    const known = [command, ...command.commands].flatMap(({ options }) => options.map(({ long }) => long));
    expect([name, (example.match(/--[a-z-]+/g) ?? []).filter((flag) => !known.includes(flag))]).toEqual([
      name,
      [],
    ]);
  }
});
