import { Registry } from 'prom-client';
import { type Address, formatAddress } from '#libs/net';
import type { RunningService, ServiceContext } from '#libs/service';
import { readSettings, type SettingsOf, type SettingsSpec } from '#libs/settings';
import { createLogger } from '#libs/telemetry';
import { startCertValidation } from '#services/cert-validation/service';
import { certValidationSettings } from '#services/cert-validation/settings';
import { startForwarderCaptcha } from '#services/forwarder-captcha/forwarder-captcha';
import { forwarderCaptchaSettings } from '#services/forwarder-captcha/settings';
import { startForwarder } from '#services/forwarder/forwarder';
import { forwarderSettings } from '#services/forwarder/settings';
import { startInfoService } from '#services/infoservice/infoservice';
import { infoServiceSettings } from '#services/infoservice/settings';
import type { UpFolder } from './folder';
import { freePort } from './free-port';
import { type Flags, Supervised } from './supervised';

const LOOPBACK_RANGES = '127.0.0.0/8,::1';
const READINESS_TIMEOUT_MS = 2000;

export interface SystemOptions {
  readonly folder: string;
  readonly files: UpFolder;
  readonly strategy: string;
  readonly proxyPort: number;
  readonly logLevel: string;
  readonly onRestart: (name: string, pid: number | undefined) => void;
}

export type Addresses = Record<
  'proxy' | 'entry' | 'infoservice' | 'certValidation' | 'forwarderCaptcha' | 'web' | 'captchaWeb',
  string
>;

/** The whole system on loopback. The mixes and the client are processes; the rest runs in this one. */
export class System {
  readonly processes = new Map<string, Supervised>();
  private readonly services: RunningService[] = [];
  private clientHealth = '';

  constructor(private readonly options: SystemOptions) {}

  async start(): Promise<Addresses> {
    const { trust, infoservice: directoryKey, forwarderCaptcha: captchaKey } = this.options.files;
    const shared = { trust, grpcListen: '0', webListen: '0' };
    const validator = await this.run('cert-validation', startCertValidation, certValidationSettings, shared);
    const certValidation = validator('grpc');
    const directoryFlags = { ...directoryKey, ...shared, certValidation };
    const directory = await this.run('infoservice', startInfoService, infoServiceSettings, directoryFlags);
    const infoservice = directory('grpc');
    const entry = await this.startMixes(infoservice);
    const captchaFlags = { ...captchaKey, ...shared, privateRanges: LOOPBACK_RANGES };
    const captcha = await this.run(
      'forwarder-captcha',
      startForwarderCaptcha,
      forwarderCaptchaSettings,
      captchaFlags,
    );
    this.clientHealth = await freeAddress();
    const proxyPort = String(this.options.proxyPort);
    this.supervise('client', 'client', { trust, infoservice, proxyPort, healthListen: this.clientHealth });
    return {
      proxy: `127.0.0.1:${proxyPort}`,
      entry,
      infoservice,
      certValidation,
      forwarderCaptcha: captcha('grpc'),
      web: `http://${directory('web')}`,
      captchaWeb: `http://${captcha('web')}`,
    };
  }

  /** To be called once the cascade is listed, so that the forwarder finds it at once. */
  async startForwarder({ infoservice, forwarderCaptcha }: Addresses): Promise<void> {
    await this.run('forwarder', startForwarder, forwarderSettings, {
      trust: this.options.files.trust,
      infoservice,
      forwarderCaptcha,
      forwardListen: '127.0.0.1:0',
      privateRanges: LOOPBACK_RANGES,
    });
  }

  /** Undefined once a request would succeed. */
  async whyNotReady(): Promise<string | undefined> {
    const signal = AbortSignal.timeout(READINESS_TIMEOUT_MS);
    const client = await fetch(`http://${this.clientHealth}/readyz`, { signal })
      .then(async (answer) => (answer.ok ? undefined : (await answer.text()).trim()))
      .catch(() => 'the client has not started');
    return [client, ...this.services.map((service) => service.whyNotReady())].find(
      (cause) => cause !== undefined,
    );
  }

  /** The processes go first, since the mixes withdraw from the InfoService. */
  async stop(): Promise<void> {
    await Promise.all([...this.processes.values()].map((child) => child.stop()));
    for (const service of this.services.toReversed()) await service.stop();
  }

  private async startMixes(infoservice: string): Promise<string> {
    const { files, strategy } = this.options;
    const [entryListen, links] = [await freeAddress(), await Promise.all(files.mixes.map(freeAddress))];
    files.mixes.forEach(({ key, cert }, index) => {
      const name = `mix-${index + 1}`;
      this.supervise(name, 'mix', {
        ...{ cascadeName: 'Local', position: String(index + 1), mixes: String(links.length), strategy },
        ...{ key, cert, trust: files.trust, infoservice, linkListen: links[index] },
        ...{ previous: links[index - 1], previousPin: files.mixes[index - 1]?.pin },
        ...{ next: links[index + 1], nextPin: files.mixes[index + 1]?.pin },
        ...{ adminSocket: `${name}.sock`, drainTimeout: '2s' },
        ...(index === 0 && { entryListen, descriptorOut: 'cascade.json' }),
        ...(index === links.length - 1 && { exitPrivateRanges: LOOPBACK_RANGES, exitResolver: 'system' }),
      });
    });
    return entryListen;
  }

  private supervise(name: string, command: string, flags: Flags): void {
    const { folder, logLevel, onRestart } = this.options;
    this.processes.set(
      name,
      new Supervised(command, { ...flags, logLevel }, folder, (pid) => onRestart(name, pid)),
    );
  }

  /** Starts a service in this process, and gives a look-up of its listeners. */
  private async run<Spec extends SettingsSpec>(
    name: string,
    start: (settings: SettingsOf<Spec>, context: ServiceContext) => Promise<RunningService>,
    spec: Spec,
    flags: Flags,
  ): Promise<(listener: string) => string> {
    const context = { log: createLogger(name, this.options.logLevel), metrics: new Registry() };
    const service = await start(readSettings(spec, flags), context);
    this.services.push(service);
    return (listener) => formatAddress(service.addresses[listener] as Address);
  }
}

async function freeAddress(): Promise<string> {
  return `127.0.0.1:${await freePort()}`;
}
