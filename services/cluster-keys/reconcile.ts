// Brings a release's keys in line with the plan. Writes go in the order authority, roots, leaves, each against
// the version that was read: a run that is cut short or overtaken leaves no certificate that the ledger lacks.
import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { InputError } from '../../libs/runtime/errors';
import type { Logger } from '../../libs/runtime/logger';
import { printable } from '../../libs/runtime/text';
import { Authority } from './authority';
import { ApiError, type Data, type Objects, type Stored } from './kubernetes';
import type { Plan } from './plan';

const ATTEMPTS = 10;
const PASSWORD_BYTES = 32;

type Save = (stored: Stored, wanted: Data) => Promise<void>;

export async function reconcile(plan: Plan, objects: Objects, log: Logger, pauseMs = 2000): Promise<void> {
  const save: Save = async (stored, wanted) => {
    const changes = Object.entries(wanted).filter(([key, value]) => stored.data[key] !== value);
    if (changes.length === 0) return;
    await objects.update(stored, Object.fromEntries(changes));
    log.info({ object: `${stored.kind}/${stored.name}`, entries: changes.map(([key]) => key) }, 'written');
  };
  for (let attempt = 1; ; attempt++) {
    try {
      await fillPasswords(plan, objects, save);
      await fillCertificates(plan, objects, save);
      log.info('every key is in order');
      return;
    } catch (error) {
      if (!(error instanceof ApiError) || attempt === ATTEMPTS) throw error;
      log.warn({ cause: error.message }, 'starting again');
      await sleep(pauseMs);
    }
  }
}

async function fillPasswords(plan: Plan, objects: Objects, save: Save): Promise<void> {
  for (const name of plan.passwordSecrets) {
    const stored = await objects.read('secrets', name);
    // NATS would read a password that starts with a digit as a number.
    const password = `p${randomBytes(PASSWORD_BYTES).toString('hex')}`;
    if ((stored.data.password ?? '') === '') await save(stored, { password });
  }
}

async function fillCertificates(plan: Plan, objects: Objects, save: Save): Promise<void> {
  // The roots are read first, so that another run's first writes cannot look like a lost authority.
  const roots = await objects.read('configmaps', plan.rootsConfigMap);
  const vault = await objects.read('secrets', plan.authoritySecret);
  const authorities = [...new Set(plan.leaves.map((leaf) => leaf.class))].map((keyClass) => {
    if (roots.data[`${keyClass}.pem`] !== undefined && vault.data[`${keyClass}-root.pem`] === undefined) {
      throw new InputError(
        `configmaps/${roots.name} has a ${keyClass} root whose key is not in secrets/${vault.name}. ` +
          'Restore the Secret, or empty the ConfigMap too for new roots, which every client must then fetch',
      );
    }
    return new Authority(keyClass, vault, plan);
  });

  // One damaged Secret or mistyped fingerprint must not keep the other certificates from being renewed.
  const faults = plan.revoke
    .filter((fingerprint) => !authorities.some((authority) => authority.hasIssued(fingerprint)))
    .map((fingerprint) => `cannot revoke ${printable(fingerprint)}: this release has certified no such key`);
  const leaves: [Stored, Data][] = [];
  for (const authority of authorities) {
    for (const leaf of plan.leaves.filter((each) => each.class === authority.keyClass)) {
      const stored = await objects.read('secrets', leaf.secret);
      try {
        leaves.push([stored, authority.leafData(leaf, stored)]);
      } catch (error) {
        if (!(error instanceof InputError)) throw error;
        faults.push(`${leaf.secret} was left as it is: ${error.message}`);
      }
    }
  }

  await save(vault, Object.fromEntries(authorities.flatMap(({ data }) => Object.entries(data))));
  await save(roots, Object.fromEntries(authorities.flatMap(publicEntries)));
  for (const [stored, data] of leaves) await save(stored, data);
  if (faults.length > 0) throw new InputError(faults.join('\n'));
}

function publicEntries({ keyClass, trustPem, operatorPin }: Authority): [string, string][] {
  const roots: [string, string] = [`${keyClass}.pem`, trustPem];
  return keyClass === 'mix' ? [roots, ['operator-pin', operatorPin]] : [roots];
}
