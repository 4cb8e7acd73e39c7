import { join } from 'node:path';
import { TestPki, writeIdentity } from './pki';
import { freePort, startService } from './processes';

/** The names of the series that the running services declare. */
export async function servedMetrics(cleanup) {
  const [pki, folder] = [new TestPki(), cleanup.folder()];
  const trust = `--trust ${pki.writeTrust(join(folder, 'trust'))}`;
  const identity = (name) => {
    const { key, cert } = writeIdentity(folder, name, pki.leaf(name));
    return `--key ${key} --cert ${cert}`;
  };
  const start = (command) => startService(cleanup, [...command.split(' '), '--health-listen', '0']);
  const validation = await start(`cert-validation ${trust} --grpc-listen 0`);
  const [nobody, listeners] = [`127.0.0.1:${await freePort()}`, '--grpc-listen 0 --web-listen 0'];
  const neighbour = `--previous ${nobody} --previous-pin ${'0'.repeat(64)}`;
  const volunteer = `--forward-listen 127.0.0.1:0 --identity-file ${join(folder, 'forwarder.json')}`;
  const others = [
    `mix ${identity('mix')} ${trust} --cascade-name a --position 3 --link-listen 0 ${neighbour}`,
    `infoservice ${identity('infoservice')} --cert-validation ${validation.listening.grpc} ${listeners}`,
    `forwarder-captcha ${listeners}`,
    `forwarder ${trust} --infoservice ${nobody} ${volunteer} --invite --public-ip 127.0.0.1`,
    `client ${trust} --infoservice ${nobody} --proxy-port 0`,
  ].map(start);
  const names = new Set(['up']);
  for (const { listening } of [validation, ...(await Promise.all(others))]) {
    const text = await (await fetch(`http://${listening.health}/metrics`)).text();
    for (const [, name, type] of text.matchAll(/^# TYPE (\S+) (\S+)/gm)) {
      for (const suffix of type === 'histogram' ? ['_bucket', '_sum', '_count'] : [''])
        names.add(name + suffix);
    }
  }
  return names;
}
