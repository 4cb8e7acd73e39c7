// The names that programs written against a release rely on. Run by itself, it prints them for a new pin.
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { allCommands } from '../support/commands';
import { servedMetrics } from '../support/metrics';
import { Cleanup } from '../support/processes';

const ROOT = join(__dirname, '../..');
/** Only the chart of the same version calls it. */
const INTERNAL_COMMAND = 'mixcascade cluster-keys';

function chartValues() {
  const schema = JSON.parse(readFileSync(join(ROOT, 'charts/mixcascade/values.schema.json'), 'utf8'));
  const below = (node, path) => {
    if (node.$ref !== undefined) return below(schema.definitions[node.$ref.split('/').at(-1)], path);
    if (node.items !== undefined) return below(node.items, `${path}[]`);
    if (node.properties === undefined) return [path.slice(1)];
    return Object.entries(node.properties).flatMap(([key, child]) => below(child, `${path}.${key}`));
  };
  return below(schema, '');
}

export async function currentSurface() {
  const cleanup = new Cleanup();
  const metrics = await servedMetrics(cleanup).finally(() => cleanup.run());
  const commands = allCommands().filter(({ name }) => name !== INTERNAL_COMMAND);
  return [
    ...Object.keys(createRequire(__filename)(ROOT + '/dist')).map((name) => `export ${name}`),
    ...commands.flatMap(({ name, command }) => command.options.map(({ long }) => `${name} ${long}`)),
    ...[...metrics].filter((name) => name.startsWith('mixcascade_')).map((name) => `metric ${name}`),
    ...chartValues().map((path) => `value ${path}`),
  ];
}

if (require.main === module) currentSurface().then((names) => console.log(names.join('\n')));
