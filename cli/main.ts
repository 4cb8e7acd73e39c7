#!/usr/bin/env node
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Command, CommanderError } from 'commander';
import { codeOf, InputError, messageOf } from '#libs/input';
import { tuneCollectorForStreaming } from './collector';
import { type AddCommand, EXIT_BAD_INPUT, EXIT_NO, EXIT_YES } from './command';

const COMMANDS = join(__dirname, 'commands');
const STREAMING_COMMANDS = ['mix', 'client', 'forwarder'];

async function main(): Promise<void> {
  const manifest = readFileSync(join(__dirname, '../../package.json'), 'utf8');
  const { version, description } = JSON.parse(manifest) as { version: string; description: string };
  const program = new Command('mixcascade')
    .description(description)
    .version(version)
    .enablePositionalOptions()
    .addHelpText('after', '\nExample:\n  mixcascade up')
    .exitOverride();

  if (STREAMING_COMMANDS.includes(process.argv[2] ?? '')) tuneCollectorForStreaming();
  // Only the command that is asked for is loaded, so a quick one does not pay for the services' libraries.
  const names = readdirSync(COMMANDS).flatMap((file) => /^([a-z-]+)\.js$/.exec(file)?.[1] ?? []);
  const asked = names.filter((name) => name === process.argv[2]);
  for (const name of asked.length > 0 ? asked : names) {
    const { command } = (await import(join(COMMANDS, name))) as { command: AddCommand };
    command(program);
  }
  await program.parseAsync();
}

function report(error: unknown): number {
  if (error instanceof CommanderError) return error.exitCode === 0 ? EXIT_YES : EXIT_BAD_INPUT;
  process.stderr.write(`mixcascade: ${messageOf(error)}\n`);
  return error instanceof InputError ? EXIT_BAD_INPUT : EXIT_NO;
}

/** Pipes are written asynchronously on some systems, and exiting would cut them short. */
function exitOnceWritten(): void {
  process.stdout.write('', () => process.stderr.write('', () => process.exit()));
}

process.stdout.on('error', (error) => {
  if (codeOf(error) !== 'EPIPE') throw error;
});

main()
  .catch((error: unknown) => {
    process.exitCode = report(error);
  })
  .finally(exitOnceWritten);
