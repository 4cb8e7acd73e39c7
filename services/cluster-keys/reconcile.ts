// Brings a release's keys in line with the plan. Writes go in the order authority, roots, leaves, each
// against the version that was read: a run that is cut short or overtaken leaves no certificate that the
// ledger lacks.
import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { InputError, messageOf, printable } from '#libs/input';
import type { Logger } from '#libs/telemetry';
import { Backoff } from '#libs/timing';
import { Authority } from './authority';
import { ApiError, type Data, type Objects, type Stored } from './kubernetes';
import type { Plan } from './plan';

const ATTEMPTS = 10;
/** With this, the pauses between all attempts add up to about a minute. */
const MAX_PAUSE_FACTOR = 12;
const PASSWORD_BYTES = 32;

/** One attempt. */
interface Pass {
  readonly plan: Plan;
  readonly objects: Objects;
  readonly save: (stored: Stored, wanted: Data) => Promise<void>;
  /** One Secret's fault or a mistyped fingerprint must not keep the other certificates from being renewed. */
  readonly faults: Error[];
  /** What earlier attempts issued, by Secret and version. Issuing it anew each time would fill the ledger. */
  readonly issued: Map<string, Data>;
}

export async function reconcile(plan: Plan, objects: Objects, log: Logger, pauseMs = 1000): Promise<void> {
  const save: Pass['save'] = async (stored, wanted) => {
    const changes = Object.entries(wanted).filter(([key, value]) => stored.data[key] !== value);
    if (changes.length === 0) return;
    await objects.update(stored, Object.fromEntries(changes));
    log.info({ object: `${stored.kind}/${stored.name}`, entries: changes.map(([key]) => key) }, 'written');
  };
  const backoff = new Backoff(pauseMs, MAX_PAUSE_FACTOR * pauseMs);
  const issued = new Map<string, Data>();
  for (let attempt = 1; ; attempt++) {
    const pass: Pass = { plan, objects, save, faults: [], issued };
    try {
      await fillPasswords(pass);
      await fillCertificates(pass);
      const passing = pass.faults.find((fault) => fault instanceof ApiError);
      if (passing !== undefined && attempt < ATTEMPTS) throw passing;
      if (pass.faults.length > 0) throw new InputError(pass.faults.map(messageOf).join('\n'));
      log.info('every key is in order');
      return;
    } catch (error) {
      if (!(error instanceof ApiError) || attempt === ATTEMPTS) throw error;
      log.warn({ cause: error.message }, 'starting again');
      await sleep(Math.max(backoff.nextMs(), error.retryAfterMs));
    }
  }
}

/** Runs a step on one Secret, and notes a fault that is that Secret's alone. */
async function forSecret({ faults }: Pass, name: string, step: () => Promise<void>): Promise<void> {
  try {
    await step();
  } catch (error) {
    if (error instanceof InputError)
      faults.push(new InputError(`${name} was left as it is: ${error.message}`));
    else if (error instanceof ApiError && error.concernsOneObject) faults.push(error);
    else throw error;
  }
}

async function fillPasswords(pass: Pass): Promise<void> {
  for (const name of pass.plan.passwordSecrets) {
    await forSecret(pass, name, async () => {
      const stored = await pass.objects.read('secrets', name);
      // NATS would read a password that starts with a digit as a number.
      const password = `p${randomBytes(PASSWORD_BYTES).toString('hex')}`;
      if ((stored.data.password ?? '') === '') await pass.save(stored, { password });
    });
  }
}

async function fillCertificates(pass: Pass): Promise<void> {
  const { plan, objects, save, faults, issued } = pass;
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

  for (const fingerprint of plan.revoke) {
    if (authorities.some((authority) => authority.hasIssued(fingerprint))) continue;
    faults.push(
      new InputError(`cannot revoke ${printable(fingerprint)}: this release has certified no such key`),
    );
  }
  const stateOf = ({ name, version }: Stored): string => `${name} ${version}`;
  const leaves: [Stored, Data][] = [];
  for (const authority of authorities) {
    for (const leaf of plan.leaves.filter((each) => each.class === authority.keyClass)) {
      await forSecret(pass, leaf.secret, async () => {
        const stored = await objects.read('secrets', leaf.secret);
        const data = { ...stored.data, ...issued.get(stateOf(stored)) };
        leaves.push([stored, { ...data, ...authority.leafData(leaf, { ...stored, data }) }]);
      });
    }
  }

  await save(vault, Object.fromEntries(authorities.flatMap(({ data }) => Object.entries(data))));
  for (const [stored, data] of leaves) issued.set(stateOf(stored), data);
  await save(roots, Object.fromEntries(authorities.flatMap(publicEntries)));
  for (const [stored, data] of leaves) await forSecret(pass, stored.name, () => save(stored, data));
}

function publicEntries({ keyClass, trustPem, operatorPin }: Authority): [string, string][] {
  const roots: [string, string] = [`${keyClass}.pem`, trustPem];
  return keyClass === 'mix' ? [roots, ['operator-pin', operatorPin]] : [roots];
}
