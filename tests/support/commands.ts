import { readdirSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { Command } from 'commander';
import { MAIN } from './processes';

/** Every command of the built program that does something, with its full name. */
export function allCommands() {
  const folder = join(dirname(MAIN), 'commands');
  const program = new Command('mixcascade');
  for (const file of readdirSync(folder)
    .filter((name) => name.endsWith('.js'))
    .sort()) {
    createRequire(MAIN)(join(folder, file)).command(program);
  }
  const within = (parent, prefix) =>
    parent.commands.flatMap((command) => {
      const name = `${prefix} ${command.name()}`;
      return [
        ...(command.options.length > 0 || command.commands.length === 0 ? [{ name, command }] : []),
        ...within(command, name),
      ];
    });
  return within(program, 'mixcascade');
}
