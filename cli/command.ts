import { type Command, Option } from 'commander';
import { InputError } from '#libs/input';
import type { Setting, SettingsOf, SettingsSpec } from '#libs/settings';
import { flagName, readSettings, variableName } from '#libs/settings';

export const EXIT_YES = 0;
export const EXIT_NO = 1;
export const EXIT_BAD_INPUT = 2;

/** Adds one command to its parent. Each file in `commands/` exports one as `command`. */
export type AddCommand = (parent: Command) => void;

interface Described {
  /** The name and the arguments, such as `verify <leaf>`. */
  readonly usage: string;
  readonly summary: string;
  readonly example: string;
}

interface CommandSpec<Spec extends SettingsSpec> extends Described {
  readonly settings: Spec;
  /** Gives the exit status. The process ends when this resolves. */
  readonly run: (settings: SettingsOf<Spec>, args: string[]) => Promise<number>;
}

export function defineCommand<Spec extends SettingsSpec>(spec: CommandSpec<Spec>): AddCommand {
  return (parent) => {
    const command = addDescribed(parent, spec);
    const flags: Partial<Record<string, string[]>> = {};
    for (const [key, setting] of Object.entries(spec.settings)) {
      const option = optionFor(key, setting);
      command.addOption(option).on(`option:${option.name()}`, (value: string | undefined) => {
        // In `--host $UNSET --json`, commander takes the second flag for the first one's value.
        const swallowed = command.options.find(({ long }) => long === value?.split('=')[0]);
        if (swallowed !== undefined) {
          throw new InputError(`${flagName(key)}: its value is missing before ${String(swallowed.long)}`);
        }
        (flags[key] ??= []).push(value ?? 'true');
      });
    }
    // A subcommand reads only its own flags, and one that was meant as a check must not get lost.
    command.hook('preSubcommand', (_, member) => {
      const early = Object.keys(flags).map(flagName);
      if (early.length > 0) throw new InputError(`${early.join(', ')}: flags go after "${member.name()}"`);
    });
    command.action(async () => {
      process.exitCode = await spec.run(readSettings(spec.settings, flags, process.env), command.args);
    });
  };
}

export function defineGroup(group: Described, members: readonly AddCommand[]): AddCommand {
  return (parent) => {
    const command = addDescribed(parent, group);
    for (const addMember of members) addMember(command);
  };
}

export function print(line: string): void {
  process.stdout.write(`${line}\n`);
}

function addDescribed(parent: Command, { usage, summary, example }: Described): Command {
  return parent.command(usage).description(summary).addHelpText('after', `\nExample:\n  ${example}`);
}

function optionFor(key: string, { form, kind, help, defaultText }: Setting<unknown>): Option {
  const notes = [
    ...(form === 'required' ? ['required'] : []),
    ...(form === 'list' ? ['a list'] : []),
    ...(defaultText === undefined ? [] : [`default ${defaultText}`]),
    variableName(key),
  ];
  // A long list of choices would squeeze every description into a narrow column.
  const choices = kind.placeholder.includes('|') ? `: ${kind.placeholder.replaceAll('|', ', ')}` : '';
  const value = form === 'toggle' ? '' : ` <${choices === '' ? kind.placeholder : 'CHOICE'}>`;
  return new Option(`${flagName(key)}${value}`, `${help}${choices} (${notes.join('; ')})`);
}
