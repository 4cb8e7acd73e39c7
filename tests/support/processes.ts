import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';

export { freePort } from '#cli/up/free-port';

export const MAIN = join(__dirname, '../../dist/cli/main.js');

/** Collects what a test starts, and undoes it in reverse order. */
export class Cleanup {
  private steps = [];

  add(step) {
    this.steps.push(step);
  }

  folder() {
    const folder = mkdtempSync(join(tmpdir(), 'mixcascade-'));
    this.add(() => rmSync(folder, { recursive: true, force: true }));
    return folder;
  }

  async run() {
    for (const step of this.steps.splice(0).reverse()) await step();
  }
}

/** Waits until `check` gives something truthy, and returns that. A check that throws is tried again. */
export async function eventually(check, timeoutMs = 30_000) {
  const deadline = Date.now() + timeoutMs;
  for (;;) {
    let cause;
    try {
      const result = await check();
      if (result) return result;
    } catch (error) {
      cause = error;
    }
    if (Date.now() > deadline) throw new Error(`never came true: ${check}\n${cause?.message ?? ''}`);
    await sleep(25);
  }
}

/** Starts a program and keeps its output. */
export function startProgram(program, args, { env = {}, cwd = undefined, input = undefined } = {}) {
  const inherited = Object.entries(process.env).filter(([name]) => !/^MIXCASCADE_|_proxy$/i.test(name));
  const child = spawn(program, args, { cwd, env: { ...Object.fromEntries(inherited), LC_ALL: 'C', ...env } });
  const running = {
    child,
    stdout: '',
    stderr: '',
    exited: once(child, 'close').then(([code, signal]) => code ?? signal),
    /** The JSON lines on standard error. */
    logs: () =>
      running.stderr
        .split('\n')
        .slice(0, -1)
        .flatMap((line) => (line.startsWith('{') ? [JSON.parse(line)] : [])),
    async stop(signal = 'SIGTERM') {
      child.kill(signal);
      child.kill('SIGCONT');
      return running.exited;
    },
  };
  child.stdout.setEncoding('utf8').on('data', (text) => (running.stdout += text));
  child.stderr.setEncoding('utf8').on('data', (text) => (running.stderr += text));
  child.stdin.on('error', () => {}).end(input);
  return running;
}

export async function runProgram(program, args, options = {}) {
  const running = startProgram(program, args, options);
  const status = await running.exited;
  return { status, stdout: running.stdout, stderr: running.stderr };
}

/** Runs the built `mixcascade` command to its end. */
export function runCli(args, options = {}) {
  return runProgram(process.execPath, [MAIN, ...args], options);
}

/** Starts a built service and waits until it listens. `listening` holds its addresses by listener. */
export async function startService(cleanup, args, options = {}) {
  const running = startProgram(process.execPath, [MAIN, ...args], options);
  cleanup.add(() => running.stop('SIGKILL'));
  const started = () => running.logs().find((line) => line.msg === 'started');
  await eventually(() => started() || running.child.exitCode !== null);
  if (!started()) throw new Error(`mixcascade ${args[0]} did not start:\n${running.stderr}`);
  return Object.assign(running, { listening: started().listening });
}
