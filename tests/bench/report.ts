import { availableParallelism, cpus } from 'node:os';
import { Cleanup } from '../support/processes';

export function median(values) {
  const sorted = [...values].sort((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

/** The median with the smallest and largest value. */
export function withSpread(values, digits = 0) {
  const [middle, least, most] = [median(values), Math.min(...values), Math.max(...values)];
  return `${middle.toFixed(digits)} (${least.toFixed(digits)} to ${most.toFixed(digits)})`;
}

/** Prints one target's outcome. A miss makes the benchmark exit with status 1. */
export function reportTarget(description, met) {
  console.log(`${met ? 'met   ' : 'MISSED'} ${description}`);
  if (!met) process.exitCode = 1;
}

export function percentile(values, share) {
  return [...values].sort((a, b) => a - b)[Math.ceil(values.length * share) - 1];
}

/** Prints rows as a Markdown table. The first is the heading. */
export function printTable([heading, ...rows]) {
  const widths = heading.map((_, column) => Math.max(...[heading, ...rows].map((row) => row[column].length)));
  for (const row of [heading, widths.map((width) => '-'.repeat(width)), ...rows]) {
    console.log(`| ${row.map((cell, column) => cell.padEnd(widths[column])).join(' | ')} |`);
  }
}

/** Runs a benchmark, and ends what it started however it ends. */
export function runBenchmark(title, body) {
  const cleanup = new Cleanup();
  const finish = () => cleanup.run().then(() => process.exit());
  process.once('SIGINT', () => Object.assign(process, { exitCode: 130 }) && finish());
  console.log(
    `\n${title} (Node ${process.versions.node}, ${availableParallelism()} cores, ${cpus()[0]?.model})`,
  );
  const fail = (error) => {
    console.error(error);
    process.exitCode = 1;
    return finish();
  };
  process.on('uncaughtException', fail);
  body(cleanup).then(finish, fail);
}
