// A lockstep member that is cheap enough for a thousand to share a process. To the mixes it is a real one.
import { ClientControl } from '#gen/mixcascade/entry/v1/entry';
import { readDescriptorFile, verifyCascade } from '#libs/descriptor';
import { History, SigningKey } from '#libs/lockstep';
import { controlFrame } from '#libs/onion';
import { loadTrustStore } from '#libs/pki/trust';
import { Member } from '#services/client/lockstep/member';
import { logIn, readMixControl } from '#services/client/session/login';
import { randomBytes } from 'node:crypto';
import { dial } from '#tests/support/sockets';

// It takes broadcasts on trust, and leaves out the cells' signatures, which mixes read only to lay blame.
Object.assign(History.prototype, { checkSignatures() {} });
const UNSIGNED = { sign: () => Buffer.alloc(64), wipe() {} };

/** Resolves once it is served. */
export async function joinIdleMember(cleanup, { descriptor, trust: folder, entry }, localAddress) {
  const trust = await loadTrustStore([folder]);
  const cascade = verifyCascade(await readDescriptorFile(descriptor), trust, Date.now());
  const [memberKey, rateClass] = [new SigningKey(randomBytes(32)), cascade.lockstep.limits.topClass];
  const transport = await dial(Number(entry.split(':')[1]), { localAddress });
  const asMember = { memberKey: memberKey.publicKey, rateClass };
  const { socket, inbox } = await logIn(transport, cascade, trust, AbortSignal.timeout(20_000), asMember);
  const member = new Member({
    cascade: cascade.lockstep,
    memberKey,
    rateClass,
    minUsers: 1,
    random: randomBytes,
  });
  let timer;
  const wind = () => {
    clearTimeout(timer);
    if (member.dueAt !== undefined) timer = setTimeout(step, Math.max(0, member.dueAt - performance.now()));
  };
  const step = () => {
    const { message, finish } = member.prepare();
    if (message)
      socket.write(controlFrame(ClientControl.encode(ClientControl.create({ lockstep: message })).finish()));
    finish(performance.now());
    wind();
  };
  cleanup.add(() => (clearTimeout(timer), socket.destroy()));
  return new Promise((resolve, reject) => {
    const read = (chunk) => {
      inbox.push(chunk);
      for (let frame; (frame = inbox.next());) {
        const { lockstep, kick } = readMixControl(frame.body);
        if (kick) reject(new Error(`a member was kicked out, for reason ${kick.reason}`));
        if (lockstep) member.receive(lockstep, performance.now());
        if (lockstep?.offer)
          for (const hop of member['current']['lanes'].flat()) Object.assign(hop, { laneKey: UNSIGNED });
      }
      wind();
      if (member.users > 0) resolve(member);
    };
    socket.on('data', read).resume();
    read(Buffer.alloc(0));
  });
}
