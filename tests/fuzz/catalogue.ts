import { readdirSync } from 'node:fs';
import { join, parse } from 'node:path';
import type { Target } from './target';

/**
 * Each file in `targets/` exports `targets`. A fuzzer loads only one, as each module makes coverage dearer.
 */
const AREAS = readdirSync(join(__dirname, 'targets')).map((file) => parse(file).name);

export function targetsOf(area: string): Record<string, Target> {
  // eslint-disable-next-line @typescript-eslint/no-require-imports -- loaded only once coverage is on
  return require(`./targets/${area}`).targets;
}

export function allTargets() {
  return AREAS.flatMap((area) =>
    Object.entries(targetsOf(area)).map(([name, target]) => ({ area, name, target })),
  );
}
