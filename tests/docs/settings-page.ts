// `make docs` prints docs/settings.md through this file, and a test keeps the two the same.
import { allCommands } from '../support/commands';

const INTRODUCTION = `# Settings

\`make docs\` writes this page from the code.

Every flag is also a variable: \`--proxy-port\` is \`MIXCASCADE_PROXY_PORT\`. The flag wins, and an empty variable counts as
unset. An empty flag is an error, unless it clears a list's default. The exit status is 0 for yes, 1 for no and 2 for bad input.

| Value | Is written as |
|---|---|
| a list | values divided by commas or spaces (paths: commas), or the flag repeated |
| \`DURATION\` | \`500ms\`, \`10s\`, \`1h30m\`, \`7d\` |
| \`SIZE\` | \`4096\`, \`250kB\`, \`16MiB\` |
| \`HOST:PORT\` | with brackets around an IPv6 address; a scheme is ignored. To listen on a port alone means loopback, and 0 a free port. |
| \`RANGE\` | \`10.0.0.0/8\`, or one address |
| a flag without a value | in its variable, \`true\` or \`false\` (also yes, no, on, off, 1, 0), in any case |
`;

const escape = (text) => text.replaceAll('|', '\\|').replaceAll('<', '&lt;');

function row({ flags, description }) {
  const [, help, notes] = /^(.*) \(((?:required; |a list; |default .*; )*)MIXCASCADE_\w+\)$/.exec(
    description,
  );
  const [, list = '', fallback] = /^(a list; )?(?:default (.*); )?/.exec(notes);
  const usual = notes.startsWith('required') ? 'required' : fallback ? `\`${fallback}\`` : '';
  return `| \`${flags.replace(/[<>]/g, '')}${list && '…'}\` | ${usual} | ${escape(help)} |`;
}

export function settingsPage() {
  const sections = allCommands().map(({ name, command }) => {
    const table = ['| Flag | Default | Meaning |', '|---|---|---|', ...command.options.map(row)];
    const words = command.registeredArguments.map((word) =>
      (word.required ? word.name() : `[${word.name()}]`).toUpperCase(),
    );
    const usage = words.length > 0 ? ` It takes \`${words.join(' ')}\`.` : '';
    return `## ${name}\n\n${escape(command.description())}.${usage}\n\n${table.join('\n')}\n`;
  });
  return [INTRODUCTION, ...sections].join('\n');
}

if (require.main === module) process.stdout.write(settingsPage());
