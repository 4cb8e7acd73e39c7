import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { runCli, runProgram } from './processes';

/** Runs `mixcascade` and `openssl` in one folder. A command line is split at spaces. */
export function shellIn(cwd: string) {
  const succeeding = (run) => async (line: string) => {
    const result = await run(line.split(' '));
    if (result.status !== 0) throw new Error(`${line}\n${result.stdout}${result.stderr}`);
    return result.stdout;
  };
  return {
    cwd,
    attempt: (line: string, options = {}) => runCli(line.split(' '), { cwd, ...options }),
    run: succeeding((args) => runCli(args, { cwd })),
    openssl: succeeding((args) => runProgram('openssl', args, { cwd })),
    read: (name: string) => readFileSync(join(cwd, name)),
    write: (name: string, content: string | Buffer) => writeFileSync(join(cwd, name), content),
  };
}
