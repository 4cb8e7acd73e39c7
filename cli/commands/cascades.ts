import { EXPORT_FORMATS } from '#libs/database';
import { formatDescriptor, holderOf, holderView } from '#libs/descriptor';
import {
  cacheFileSetting,
  CascadeDirectory,
  cascadeWishSettings,
  eligibleCascades,
  infoServiceAddress,
  InfoServiceConnection,
  InfoServiceError,
  KIND_NAMES,
  type ListedCascade,
} from '#libs/infoservice-client';
import { decodeText, explaining, InputError, printable, readBounded, readTextFile } from '#libs/input';
import { formatAddress } from '#libs/net';
import { loadTrustStore, trustSettings, type TrustStore } from '#libs/pki/trust';
import { terminalLanguage } from '#libs/presentation';
import { oneOf, required, requiredList, type SettingsOf, toggle, withDefault } from '#libs/settings';
import { cascadeTable } from '../cascades/table';
import { exportAnnouncements, importAnnouncements } from '../cascades/transfer';
import { type AddCommand, defineCommand, EXIT_NO, EXIT_YES, print } from '../command';

const MAX_IMPORT_BYTES = 256 * 1024 * 1024;
const EXAMPLE_FLAGS = '--infoservice info.example.org:6543 --trust trust';

const lookUpSettings = {
  infoservice: requiredList(infoServiceAddress, 'the InfoServices to ask'),
  ...trustSettings,
  ...cascadeWishSettings,
  cacheFile: cacheFileSetting,
};
const transferSettings = { infoservice: required(infoServiceAddress, 'the InfoService'), ...trustSettings };

function listCommand(usage: string, summary: string): AddCommand {
  return defineCommand({
    usage,
    summary,
    example: `mixcascade cascades list ${EXAMPLE_FLAGS} --min-operators 2`,
    settings: { ...lookUpSettings, json: toggle('print JSON in place of the table') },
    async run(settings) {
      const cascades = await lookUp(settings);
      if (settings.json) print(JSON.stringify({ cascades: cascades.map(jsonOf) }));
      else print(cascadeTable(cascades, terminalLanguage()));
      return EXIT_YES;
    },
  });
}

const list = listCommand('list', 'Print the listed cascades, each verified against the trust store');

const descriptor = defineCommand({
  usage: 'descriptor',
  summary: "Print one cascade's descriptor file, with which a client needs no InfoService",
  example: `mixcascade cascades descriptor ${EXAMPLE_FLAGS} --cascade Alpine > alpine.json`,
  settings: lookUpSettings,
  async run(settings) {
    const [{ cascade }, ...others] = await lookUp(settings);
    if (others.length > 0)
      throw new InputError(`--cascade: ${others.length + 1} cascades are listed; name one`);
    process.stdout.write(formatDescriptor(cascade.signed));
    return EXIT_YES;
  },
});

const exportCommand = defineCommand({
  usage: 'export',
  summary: "Print an InfoService's signed entries of one kind",
  example: `mixcascade cascades export ${EXAMPLE_FLAGS} --format xml > cascades.xml`,
  settings: {
    ...transferSettings,
    kind: withDefault(oneOf(KIND_NAMES), 'cascades', 'the kind of entry'),
    format: withDefault(oneOf(EXPORT_FORMATS), 'json', 'the format'),
  },
  async run(settings) {
    const entries = await withConnection(settings, (connection) => connection.list(settings.kind));
    process.stdout.write(exportAnnouncements(settings.kind, entries, settings.format));
    return EXIT_YES;
  },
});

const importCommand = defineCommand({
  usage: 'import <file>',
  summary: 'Announce the entries of a recent export ("-" for standard input); the InfoService verifies each',
  example: `mixcascade cascades import cascades.xml ${EXAMPLE_FLAGS}`,
  settings: transferSettings,
  async run(settings, [file = '-']) {
    const importing = `cannot import ${file === '-' ? 'standard input' : file}`;
    const text = await (file === '-'
      ? explaining(importing, () => readBounded(process.stdin, MAX_IMPORT_BYTES).then(decodeText))
      : readTextFile(file, MAX_IMPORT_BYTES));
    const { changed, unchanged, refused } = await withConnection(settings, (connection) =>
      explaining(importing, () => importAnnouncements(connection, text)),
    );
    for (const { id, cause } of refused) warn(`${printable(id)}: ${cause}`);
    print(`${changed} stored, ${unchanged} known already, ${refused.length} refused`);
    return refused.length === 0 ? EXIT_YES : EXIT_NO;
  },
});

/** Without a subcommand it lists. */
export const command: AddCommand = (parent) => {
  listCommand('cascades', 'List, export and import what InfoServices hold')(parent);
  for (const group of parent.commands.slice(-1)) {
    for (const addMember of [list, descriptor, exportCommand, importCommand]) addMember(group);
  }
};

async function lookUp(
  settings: SettingsOf<typeof lookUpSettings>,
): Promise<[ListedCascade, ...ListedCascade[]]> {
  const { infoservice: addresses, cacheFile } = settings;
  const log = { warn: ({ cause }: { cause: string }, message: string) => warn(`${message}: ${cause}`) };
  const found = await new CascadeDirectory({
    addresses,
    trust: await trustOf(settings),
    cacheFile,
    log,
  }).read();
  const cascades = eligibleCascades(found, settings);
  for (const cause of found.refusals) warn(`an entry was left out: ${cause}`);
  return cascades;
}

async function withConnection<T>(
  settings: SettingsOf<typeof transferSettings>,
  work: (connection: InfoServiceConnection) => Promise<T>,
): Promise<T> {
  const connection = new InfoServiceConnection(settings.infoservice, await trustOf(settings));
  try {
    return await work(connection);
  } catch (error) {
    throw error instanceof InfoServiceError ? new Error(`${connection.name}: ${error.message}`) : error;
  } finally {
    connection.close();
  }
}

function trustOf({ trust }: SettingsOf<typeof trustSettings>): Promise<{ current: TrustStore }> {
  return explaining('--trust', async () => {
    const current = await loadTrustStore(trust);
    if (current.roots('infoservice').length > 0) return { current };
    throw new InputError('it has no root for InfoServices; those belong in its subfolder "infoservice"');
  });
}

function jsonOf({ cascade, operators, load }: ListedCascade): object {
  const { id, name, strategy, entryAddresses, mixes } = cascade;
  return {
    id,
    name,
    strategy,
    operators,
    entryAddresses: entryAddresses.map(formatAddress),
    mixes: mixes.map(({ path }) => holderView(holderOf(path))),
    status: load ?? null,
  };
}

function warn(line: string): void {
  process.stderr.write(`mixcascade: ${line}\n`);
}
