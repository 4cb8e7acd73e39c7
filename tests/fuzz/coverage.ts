// Which code has run, from V8's own block counters. Nothing is instrumented, so it is the built code as it
// is.
import { type Profiler, Session } from 'node:inspector';
import { fileURLToPath, pathToFileURL } from 'node:url';

export interface Reached {
  readonly url: string;
  readonly ranges: Profiler.CoverageRange[];
}

/** Make it before the code is loaded: V8 counts blocks only in what it compiles afterwards. */
export class Coverage {
  /** How many characters of source have run. */
  size = 0;
  /** The files in which anything has been noted. */
  readonly files = new Set<string>();
  private readonly session = new Session();
  private readonly prefix: string;
  /** For each function, 1 at each character that has run. */
  private readonly seen = new Map<string, Uint8Array>();

  constructor(folder: string) {
    this.prefix = `${pathToFileURL(folder)}/`;
    this.session.connect();
    this.session.post('Profiler.enable');
    this.session.post('Profiler.startPreciseCoverage', { callCount: true, detailed: true });
  }

  /** The functions that, since the last call, ran code which has not been noted. */
  takeNew(): Reached[] {
    let scripts: Profiler.ScriptCoverage[];
    // Within one thread the answer comes at once.
    this.session.post('Profiler.takePreciseCoverage', (error, answer) => {
      if (error) throw error;
      scripts = answer.result;
    });
    return scripts
      .filter(({ url }) => url.startsWith(this.prefix))
      .flatMap(({ url, functions }) => functions.map(({ ranges }) => ({ url, ranges })))
      .filter((reached) => {
        if (reached.ranges[0].count === 0) return false;
        const seen = this.seenIn(reached);
        return charactersRun(reached).some((ran, index) => ran > seen[index]);
      });
  }

  note(functions: Reached[]) {
    for (const reached of functions) {
      this.files.add(fileURLToPath(reached.url));
      const seen = this.seenIn(reached);
      charactersRun(reached).forEach((ran, index) => {
        if (ran > seen[index]) this.size += seen[index] = 1;
      });
    }
  }

  private seenIn({ url, ranges: [{ startOffset, endOffset }] }: Reached) {
    const key = `${startOffset} ${endOffset} ${url}`;
    if (!this.seen.has(key)) this.seen.set(key, new Uint8Array(endOffset - startOffset));
    return this.seen.get(key);
  }
}

/** V8 lists the whole function first, then only those ranges whose count differs from the one around them. */
function charactersRun({ ranges }: Reached) {
  const start = ranges[0].startOffset;
  const characters = new Uint8Array(ranges[0].endOffset - start);
  for (const { startOffset, endOffset, count } of ranges) {
    characters.fill(Math.min(1, count), startOffset - start, endOffset - start);
  }
  return characters;
}
