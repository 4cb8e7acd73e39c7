// What a fuzz target is, and the oracles that all of them share.
import assert from 'node:assert/strict';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

export interface Target {
  /** Inputs that `run` accepts. */
  seeds(): (Uint8Array | string)[] | Promise<(Uint8Array | string)[]>;
  /** The errors by which the parser may refuse an input. Any other is a finding. */
  refusals: (abstract new (...args: never[]) => Error)[];
  /** Parses, and asserts what must hold of the result. Gives false for a refusal that is not thrown. */
  run(data: Buffer): unknown;
}

export const MAX_INPUT_BYTES = 16 * 1024;
/** Processor time, so that a loaded machine makes no findings. */
const MAX_CPU_MS = 1000;

/** Says whether the input was accepted, and throws on a finding. */
export async function exercise(target: Target, data: Buffer): Promise<boolean> {
  let leastMs = Infinity;
  // A first run may have paid for loading a module.
  for (let attempt = 0; attempt < 2; attempt++) {
    const before = process.cpuUsage();
    const accepted = await accepts(target, Buffer.from(data));
    const { user, system } = process.cpuUsage(before);
    leastMs = Math.min(leastMs, (user + system) / 1000);
    if (leastMs <= MAX_CPU_MS) return accepted;
  }
  assert.fail(`${data.length} bytes took ${Math.round(leastMs)} ms of processor time`);
}

async function accepts(target: Target, data: Buffer): Promise<boolean> {
  try {
    return (await target.run(data)) !== false;
  } catch (error) {
    if (target.refusals.some((refusal) => error instanceof refusal)) return false;
    throw error;
  }
}

/** For a step that may not refuse, such as reading back what the project wrote. */
export function surely<T>(step: () => T): T {
  try {
    return step();
  } catch (error) {
    assert.fail(`refused what it must accept: ${error}`);
  }
}

/** The result or the error's message, so that two ways of reading can be compared. */
export function outcomeOf<T>(step: () => T, refusal: Target['refusals'][number]): T | string {
  try {
    return step();
  } catch (error) {
    if (error instanceof refusal) return error.message;
    throw error;
  }
}

/** Cuts at places that follow from the data, so that a finding repeats. Every other piece is tiny. */
export function cut(data: Buffer): Buffer[] {
  const pieces = [];
  for (let start = 0, state = data.length; start < data.length;) {
    state = (state * 31 + data[start] + 7) % 65_521;
    const length = 1 + (state % (pieces.length % 2 === 0 ? 3 : Math.ceil(data.length / 4)));
    pieces.push(data.subarray(start, (start += length)));
  }
  return pieces;
}

export const sample = (name: string) => readFileSync(join(__dirname, '../formats', name));
export const jsonSample = (name: string) => JSON.parse(sample(name).toString());
export const hex = (digits: string) => Buffer.from(digits.replaceAll(' ', ''), 'hex');
export const concat = (...parts: (Uint8Array | string)[]) =>
  Buffer.concat(parts.map((part) => Buffer.from(part)));

/** For a parser that takes only a path. */
export async function withFile<T>(data: Buffer, read: (path: string) => Promise<T>): Promise<T> {
  const folder = mkdtempSync(join(tmpdir(), 'mixcascade-fuzz-'));
  try {
    writeFileSync(join(folder, 'input'), data);
    return await read(join(folder, 'input'));
  } finally {
    rmSync(folder, { recursive: true });
  }
}
