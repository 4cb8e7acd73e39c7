import { status } from '@grpc/grpc-js';
import { VerificationError } from '#libs/descriptor';
import { exitOf } from '#tests/support/directory';
import { TestPki } from '#tests/support/pki';
import { Admission } from './admission';

test("a network that takes every place for checks does not keep another's announcement out", async () => {
  const pending = [];
  const verify = () =>
    new Promise((_, reject) => pending.push(() => reject(new VerificationError('forged'))));
  const admission = new Admission({ verifier: { verify }, now: Date.now, onOutcome() {} });
  const request = exitOf(new TestPki().leaf('mix'));
  const codeFor = (network) => admission.announce(request, network).catch(({ code }) => code);

  const flood = Array.from({ length: 256 }, () => codeFor('a'));
  expect(await codeFor('a')).toBe(status.UNAVAILABLE);
  const others = [codeFor('b'), codeFor(undefined)];
  expect(pending).toHaveLength(258);
  for (const finish of pending) finish();
  expect(new Set(await Promise.all([...flood, ...others]))).toEqual(new Set([status.INVALID_ARGUMENT]));
});
