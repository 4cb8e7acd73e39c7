import { join, relative, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { explaining, InputError, messageOf } from '#libs/input';
import { terminalLanguage } from '#libs/presentation';
import { logLevelSetting, stopRequested } from '#libs/service';
import { optional, path, type SettingsOf, toggle, withDefault } from '#libs/settings';
import { clientSettings } from '#services/client/service';
import { isListenedOn } from '#services/mix/admin/socket';
import { mixSettings } from '#services/mix/settings';
import { defineCommand, EXIT_BAD_INPUT, EXIT_YES, print } from '../command';
import { temporaryFolder } from '../temporary-folder';
import { prepareFolder } from '../up/folder';
import { checkPortIsFree, freePort } from '../up/free-port';
import { MESSAGES } from '../up/messages';
import { MAIN } from '../up/supervised';
import { type Addresses, System } from '../up/system';

const START_TIMEOUT_MS = 90_000;
const POLL_MS = 50;

const upSettings = {
  mixes: mixSettings.mixes,
  strategy: mixSettings.strategy,
  proxyPort: clientSettings.proxyPort,
  dir: optional(path, 'keep keys and roots in this folder; otherwise they are thrown away at the end'),
  json: toggle('print the addresses as one line of JSON'),
  logLevel: withDefault(logLevelSetting.kind, 'error', logLevelSetting.help),
};
type UpSettings = SettingsOf<typeof upSettings>;

const messages = MESSAGES[terminalLanguage()];
const warn = (line: string): void => void process.stderr.write(`${line}\n`);

export const command = defineCommand({
  usage: 'up',
  summary: 'Run the whole system on this machine, to try it; it gives no anonymity',
  example: 'mixcascade up --strategy synchronous --proxy-port 9050',
  settings: upSettings,
  async run(settings) {
    const stopping = new AbortController();
    const stopped = stopRequested().then(() => stopping.abort());
    const proxyPort = settings.proxyPort === 0 ? await freePort() : settings.proxyPort;
    await checkPortIsFree(proxyPort, '--proxy-port').catch((error: unknown) => {
      throw new InputError(`${messageOf(error)}\n${messages.otherPort}`);
    });
    const folder = settings.dir === undefined ? temporaryFolder('mixcascade-') : resolve(settings.dir);
    let system: System | undefined;
    try {
      const files = await explaining('--dir', () => prepareFolder(folder, settings.mixes));
      // A socket's path has a length limit, and its name alone is within it.
      process.chdir(folder);
      if (await isListenedOn('mix-1.sock')) throw new InputError(`--dir: ${messages.folderInUse}`);
      const onRestart = (name: string, pid?: number): void => warn(messages.restarted(name, String(pid)));
      system = new System({
        folder,
        // --trust is a list, so a comma in the folder's name would split it.
        files: { ...files, trust: relative(folder, files.trust) },
        proxyPort,
        onRestart,
        strategy: settings.strategy,
        logLevel: String(settings.logLevel),
      });
      const addresses = await system.start();
      if (await becomesReady(system, stopping.signal)) await system.startForwarder(addresses);
      if (await becomesReady(system, stopping.signal))
        announce(settings, system, { ...addresses, trust: files.trust }, folder);
      await stopped;
      return EXIT_YES;
    } finally {
      await system?.stop();
    }
  },
});

/** False if the user stops it first. */
async function becomesReady(system: System, stopping: AbortSignal): Promise<boolean> {
  const deadline = performance.now() + START_TIMEOUT_MS;
  while (!stopping.aborted) {
    const cause = await system.whyNotReady();
    if (cause === undefined) return true;
    const [refusing] = [...system.processes].find(([, child]) => child.lastStatus === EXIT_BAD_INPUT) ?? [];
    if (refusing !== undefined) throw new Error(`${refusing} cannot start, for the reason above`);
    if (performance.now() > deadline) throw new Error(`the system did not get ready: ${cause}`);
    await sleep(POLL_MS);
  }
  return false;
}

function announce(
  settings: UpSettings,
  system: System,
  where: Addresses & { trust: string },
  folder: string,
): void {
  if (settings.json) {
    warn(messages.noAnonymity);
    const pids = Object.fromEntries([...system.processes].map(([name, { pid }]) => [name, pid]));
    return print(JSON.stringify({ ...where, pids }));
  }
  const { labels } = messages;
  // Neither `make run` nor npx puts `mixcascade` on the PATH of the terminal where this is pasted.
  const control = ['node', MAIN, 'ctl', 'status', '--admin-socket', join(folder, 'mix-1.sock')];
  const rows = [
    [labels.proxy, where.proxy],
    [labels.try, `curl -x socks5h://${where.proxy} ${where.web}/v1/cascades`],
    [labels.status, where.web],
    [labels.captcha, where.captchaWeb],
    ['InfoService', where.infoservice],
    ['cert-validation', where.certValidation],
    ['forwarder-captcha', where.forwarderCaptcha],
    [labels.trust, where.trust],
    [labels.control, control.map(shellWord).join(' ')],
  ] as const;
  const table = rows.map(([label, value]) => `  ${label.padEnd(23)}${value}`);
  print(
    [
      messages.ready(settings.mixes, settings.strategy),
      messages.noAnonymity,
      '',
      ...table,
      '',
      messages.howToStop,
    ].join('\n'),
  );
}

function shellWord(word: string): string {
  return /^[\w./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}
