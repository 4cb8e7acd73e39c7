import { createInterface, type Interface } from 'node:readline';
import { holdsLineEnd } from '../../libs/forwarding/line';
import { InputError } from '../../libs/runtime/errors';
import { MAX_SOURCE_BYTES } from './source';

const PROGRESS_EVERY_MS = { terminal: 100, log: 5000 };
/** The rest of a paste arrives within this time, and a person's answer does not. */
const PASTE_GAP_MS = 200;

/** Talks with the user on standard error, so that standard output holds the result alone. */
export class Dialogue {
  private reader?: Interface;
  private readonly lines: string[] = [];
  private ending?: 'end' | 'interrupted' | 'too much';
  private wake?: () => void;
  private progressAt = performance.now();

  say(line: string): void {
    process.stderr.write(`${process.stderr.isTTY ? '\r\x1b[K' : ''}${line}\n`);
  }

  showProgress(line: string): void {
    const { isTTY } = process.stderr;
    if (performance.now() - this.progressAt < PROGRESS_EVERY_MS[isTTY ? 'terminal' : 'log']) return;
    this.progressAt = performance.now();
    process.stderr.write(isTTY ? `\r\x1b[K${line}` : `${line}\n`);
  }

  get interrupted(): boolean {
    return this.ending === 'interrupted';
  }

  /** Gives the next line that is not blank, or undefined at the end of the input. */
  async ask(prompt: string): Promise<string | undefined> {
    let line: string | undefined;
    do line = await this.nextLine(prompt);
    while (line?.trim() === '');
    if (!this.isTerminal() || line === undefined) process.stderr.write('\n');
    this.progressAt = performance.now();
    return line;
  }

  /** Reads up to the end of a challenge, so that the answer can follow on the same input. */
  async readPaste(): Promise<string> {
    let pasted = '';
    for (let line; (line = await this.nextLine('')) !== undefined;) {
      pasted += `${line}\n`;
      const isJson = /^\s*\{/.test(pasted) && line.trimEnd().endsWith('}');
      const mayBeLast = /d\W*$|:end/i.test(line) || /^\W*mixcascade-forwarder:/i.test(line);
      if (isJson || (mayBeLast && (holdsLineEnd('challenge', pasted) || holdsLineEnd('forwarder', pasted))))
        break;
    }
    if (this.isTerminal()) {
      // Whatever was copied along with it, such as a mail's signature, is no answer.
      await new Promise((resolve) => setTimeout(resolve, PASTE_GAP_MS));
      this.lines.length = 0;
      if (this.ending === undefined) this.reader?.write(null, { ctrl: true, name: 'u' });
    }
    return pasted;
  }

  close(): void {
    this.reader?.close();
  }

  private isTerminal(): boolean {
    return process.stdin.isTTY && process.stderr.isTTY;
  }

  private async nextLine(prompt: string): Promise<string | undefined> {
    const reader = (this.reader ??= this.open());
    if (this.isTerminal() && this.ending === undefined && this.lines.length === 0) {
      reader.setPrompt(prompt);
      reader.prompt(true);
    } else if (!this.isTerminal()) {
      process.stderr.write(prompt);
    }
    while (this.lines.length === 0 && this.ending === undefined) {
      await new Promise<void>((resolve) => (this.wake = resolve));
    }
    if (this.ending === 'too much')
      throw new InputError(`the input is larger than ${MAX_SOURCE_BYTES} bytes`);
    return this.lines.shift();
  }

  /** On a terminal readline takes each key itself, so the terminal's own limit on a line does not cut a paste. */
  private open(): Interface {
    const terminal = this.isTerminal();
    const reader = createInterface({
      input: process.stdin,
      output: process.stderr,
      terminal,
      historySize: 10,
    });
    const end = (ending: Dialogue['ending']): void => {
      this.ending ??= ending;
      this.wake?.();
    };
    let received = 0;
    process.stdin.on('data', (chunk: Buffer) => {
      if ((received += chunk.length) <= MAX_SOURCE_BYTES) return;
      end('too much');
      reader.close();
    });
    return reader
      .on('line', (line) => {
        // Windows' PowerShell may pipe UTF-16, which is ASCII with zeros in between.
        this.lines.push(line.replace(/[\0\ufffd]/g, ''));
        this.wake?.();
      })
      .on('SIGINT', () => {
        end('interrupted');
        reader.close();
      })
      .on('close', () => end('end'));
  }
}
