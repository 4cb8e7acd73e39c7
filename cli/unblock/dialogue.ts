import { openSync } from 'node:fs';
import { createInterface, type Interface } from 'node:readline';
import { ReadStream } from 'node:tty';
import { holdsWholeLine } from '#libs/forwarding';
import { InputError } from '#libs/input';
import { MAX_SOURCE_BYTES } from './source';

const PROGRESS_EVERY_MS = { terminal: 100, log: 5000 };
/** The rest of a paste arrives within this time, and a person's answer does not. */
const PASTE_GAP_MS = 200;
const END_MARK = /:[^\w:]*e\W*n\W*d/i;
const TERMINAL_DEVICE = process.platform === 'win32' ? '\\\\.\\CONIN$' : '/dev/tty';

/** Talks with the user on standard error, so that standard output holds the result alone. */
export class Dialogue {
  private input: ReadStream = process.stdin;
  private reader?: Interface;
  private hasAnswered = false;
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
    if (!this.isTerminal()) process.stderr.write(prompt);
    let line: string | undefined;
    do line = await this.nextLine(prompt);
    while (line?.trim() === '');
    if (line === undefined && this.turnToTerminal()) return this.ask(prompt);
    if (!this.isTerminal() || line === undefined) process.stderr.write('\n');
    this.hasAnswered = true;
    this.progressAt = performance.now();
    return line;
  }

  /** Reads up to the end of a challenge, so that the answer can follow on the same input. */
  async readPaste(): Promise<string> {
    let [pasted, previous] = ['', ''];
    let isJson: boolean | undefined;
    for (let line; (line = await this.nextLine('')) !== undefined; previous = line) {
      pasted += `${line}\n`;
      if (line.trim() !== '') isJson ??= line.trimStart().startsWith('{');
      if (isJson === true && line.trimEnd().endsWith('}')) break;
      if (END_MARK.test(previous + line) && holdsWholeLine(pasted)) break;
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

  /** When a challenge was piped in without an answer, the person at the terminal is asked. */
  private turnToTerminal(): boolean {
    if (this.input.isTTY || this.hasAnswered || !process.stderr.isTTY) return false;
    try {
      this.input = new ReadStream(openSync(TERMINAL_DEVICE, 'r+'));
    } catch {
      return false;
    }
    this.reader = this.ending = undefined;
    return true;
  }

  private isTerminal(): boolean {
    // A pipe has no `isTTY` at all, and readline would take undefined for "decide yourself".
    return [this.input, process.stderr].every(({ isTTY }) => isTTY);
  }

  private async nextLine(prompt: string): Promise<string | undefined> {
    const reader = (this.reader ??= this.open());
    if (this.isTerminal() && this.ending === undefined && this.lines.length === 0) {
      reader.setPrompt(prompt);
      reader.prompt(true);
    }
    while (this.lines.length === 0 && this.ending === undefined) {
      await new Promise<void>((resolve) => (this.wake = resolve));
    }
    if (this.ending === 'too much')
      throw new InputError(`the input is larger than ${MAX_SOURCE_BYTES} bytes`);
    return this.lines.shift();
  }

  /**
   * On a terminal readline takes each key itself, so the terminal's own limit on a line does not cut a paste.
   */
  private open(): Interface {
    const terminal = this.isTerminal();
    const reader = createInterface({
      input: this.input,
      output: process.stderr,
      terminal,
      historySize: 10,
    });
    const end = (ending: Dialogue['ending']): void => {
      this.ending ??= ending;
      this.wake?.();
    };
    let received = 0;
    this.input.on('data', (chunk: Buffer) => {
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
