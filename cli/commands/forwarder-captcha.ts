import { runService } from '#libs/service';
import { startForwarderCaptcha } from '#services/forwarder-captcha/forwarder-captcha';
import { forwarderCaptchaSettings } from '#services/forwarder-captcha/settings';
import { defineCommand, EXIT_YES } from '../command';

export const command = defineCommand({
  usage: 'forwarder-captcha',
  summary: "Keep volunteers' forwarders, and hand them out to blocked users through a captcha",
  example:
    'mixcascade forwarder-captcha --key captcha.key --cert captcha.crt --grpc-listen 0.0.0.0:6560 ' +
    '--trusted-proxies 127.0.0.1',
  settings: forwarderCaptchaSettings,
  async run(settings) {
    await runService('forwarder-captcha', settings, (context) => startForwarderCaptcha(settings, context));
    return EXIT_YES;
  },
});
