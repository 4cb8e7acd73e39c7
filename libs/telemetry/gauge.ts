import { Gauge, type Registry } from 'prom-client';

/** Adds a gauge without labels that is read at each scrape. True counts as 1. */
export function addGauge(registry: Registry, name: string, help: string, read: () => number | boolean): void {
  new Gauge({
    name,
    help,
    registers: [registry],
    collect() {
      this.set(Number(read()));
    },
  });
}
