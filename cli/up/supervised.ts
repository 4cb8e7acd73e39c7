import { type ChildProcess, fork } from 'node:child_process';
import { join } from 'node:path';
import { flagName } from '#libs/settings';
import { Backoff } from '#libs/timing';

export const MAIN = join(__dirname, '../main.js');
const RESTART_FIRST_MS = 200;
const RESTART_MAX_MS = 4000;
const KILL_AFTER_MS = 8000;

export type Flags = Readonly<Record<string, string | undefined>>;

/** A service in a process of its own, started again whenever it ends. It stops if its parent is killed. */
export class Supervised {
  /** The status with which it last ended, if it has. */
  lastStatus: number | string | undefined;
  private child: ChildProcess;
  private ended: Promise<void> = Promise.resolve();
  private restarting: NodeJS.Timeout | undefined;
  private stopping = false;
  private readonly backoff = new Backoff(RESTART_FIRST_MS, RESTART_MAX_MS);

  constructor(
    private readonly command: string,
    private readonly flags: Flags,
    private readonly folder: string,
    private readonly onRestart: (pid: number | undefined) => void,
  ) {
    this.child = this.start();
  }

  get pid(): number | undefined {
    return this.child.pid;
  }

  async stop(): Promise<void> {
    this.stopping = true;
    clearTimeout(this.restarting);
    const killing = setTimeout(() => this.child.kill('SIGKILL'), KILL_AFTER_MS);
    for (const signal of ['SIGTERM', 'SIGCONT'] as const) this.child.kill(signal);
    await this.ended;
    clearTimeout(killing);
  }

  private start(): ChildProcess {
    const words = Object.entries(this.flags).flatMap(([key, value]) =>
      value === undefined ? [] : [flagName(key), value],
    );
    // A variable that was meant for one service would reach them all.
    const env = Object.fromEntries(
      Object.entries(process.env).filter(([name]) => !name.startsWith('MIXCASCADE_')),
    );
    const child = fork(MAIN, [this.command, ...words], {
      cwd: this.folder,
      env,
      stdio: ['ignore', 'ignore', 'inherit', 'ipc'],
    });
    const startedAt = performance.now();
    this.ended = new Promise<number | string>((resolve) => {
      child
        .once('exit', (code, signal) => resolve(code ?? signal ?? ''))
        .on('error', ({ message }) => resolve(message));
    }).then((status) => {
      this.lastStatus = status;
      if (this.stopping) return;
      if (performance.now() - startedAt > RESTART_MAX_MS) this.backoff.reset();
      this.restarting = setTimeout(() => {
        this.child = this.start();
        this.onRestart(this.pid);
      }, this.backoff.nextMs());
    });
    return child;
  }
}
