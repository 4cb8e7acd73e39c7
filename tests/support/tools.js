// Finds the programs that the tests need, and obtains those that are missing. `node tests/support/tools.js`
// does so ahead of a test run. Packages are only unpacked, into .cache/tools: that needs no root and starts
// no system service.
const { execFileSync, spawnSync } = require('node:child_process');
const console = require('node:console');
const fs = require('node:fs');
const { basename, delimiter, join } = require('node:path');
const process = require('node:process');

const CACHE = join(__dirname, '../../.cache/tools');
const BROWSER_COMMAND = 'npx playwright-core install --with-deps chromium';

const TOOLS = {
  redis: {
    variable: 'REDIS_SERVER',
    names: ['redis-server', 'valkey-server'],
    // The server is a link to a program in the second package.
    packages: ['redis-server', 'redis-tools'],
    unpacked: 'usr/bin/redis-server',
    formula: 'redis',
  },
  nats: {
    variable: 'NATS_SERVER',
    names: ['nats-server'],
    packages: ['nats-server'],
    unpacked: 'usr/sbin/nats-server',
    formula: 'nats-server',
  },
  chromium: {
    variable: 'CHROMIUM',
    names: ['chromium', 'chromium-browser', 'google-chrome', 'google-chrome-stable'],
    elsewhere: () => [
      '/Applications/Google Chrome.app/Contents/MacOS/Google Chrome',
      require('playwright-core').chromium.executablePath(),
    ],
    packages: ['chromium', 'fonts-dejavu-core'],
    unpacked: 'usr/lib/chromium/chromium',
  },
};

/** Gives the path of `redis`, `nats` or `chromium`, or throws with the command that installs it. */
function findTool(name) {
  const tool = TOOLS[name];
  const chosen = process.env[tool.variable]?.trim();
  if (chosen) {
    if (runs(chosen)) return chosen;
    throw new Error(`${tool.variable} names ${chosen}, which does not run`);
  }
  const folders = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin', '/usr/local/sbin'];
  const installed = tool.names.flatMap((program) => folders.map((folder) => join(folder, program)));
  const works = (path) => fs.existsSync(path) && runs(path);
  return [...installed, launcherOf(name)].find(works) ?? tool.elsewhere?.().find(works) ?? obtain(name);
}

function runs(program) {
  return spawnSync(program, ['--version'], { stdio: 'ignore', timeout: 60_000 }).status === 0;
}

function launcherOf(name) {
  return join(CACHE, name, 'run');
}

function obtain(name) {
  const tool = TOOLS[name];
  fs.mkdirSync(CACHE, { recursive: true });
  const draft = fs.mkdtempSync(join(CACHE, 'draft-'));
  try {
    console.error(`Unpacking ${tool.packages.join(' and ')} into ${join(CACHE, name)}`);
    const result = join(draft, 'result');
    for (const archive of download(tool.packages, draft)) run('dpkg-deb', ['-x', archive, result]);
    writeLauncher(result, tool);
    if (!runs(join(result, 'run'))) throw new Error('the unpacked program does not run');
    // Another test process may have been quicker.
    if (!runs(launcherOf(name))) {
      fs.rmSync(join(CACHE, name), { recursive: true, force: true });
      fs.renameSync(result, join(CACHE, name));
    }
    return launcherOf(name);
  } catch (error) {
    throw new Error(
      `The tests need ${tool.names[0]}, and it could not be obtained: ${error.message.trim()}\n` +
        `Install it with\n\n    ${installCommand(tool)}\n\nor set ${tool.variable} to its path.`,
      { cause: error },
    );
  } finally {
    fs.rmSync(draft, { recursive: true, force: true });
  }
}

/** Fetches the packages and whichever of their dependencies this machine lacks, with lists of its own. */
function download(packages, folder) {
  const [lists, archives] = [join(folder, 'lists'), join(folder, 'archives')];
  for (const place of [lists, archives]) fs.mkdirSync(join(place, 'partial'), { recursive: true });
  const options = [`Dir::State::Lists=${lists}`, `Dir::Cache=${folder}`, 'Debug::NoLocking=1'];
  const apt = (...args) =>
    run('apt-get', ['-q', ...options.flatMap((option) => ['-o', option]), ...args], archives);
  apt('update');
  const plan = apt('install', '--simulate', '--reinstall', '--no-install-recommends', ...packages);
  apt('download', ...[...plan.matchAll(/^Inst (\S+)/gm)].map(([, name]) => name));
  return fs.readdirSync(archives).flatMap((file) => (file.endsWith('.deb') ? [join(archives, file)] : []));
}

function writeLauncher(root, tool) {
  const libraries = ['lib', 'usr/lib'].flatMap((parent) => {
    const names = fs.existsSync(join(root, parent)) ? fs.readdirSync(join(root, parent)) : [];
    const folders = names.filter((name) => name.includes('-linux-')).map((name) => `$root/${parent}/${name}`);
    return folders.flatMap((folder) => [folder, `${folder}/pulseaudio`]);
  });
  const fonts = '<dir prefix="relative">usr/share/fonts</dir><dir>/usr/share/fonts</dir>';
  fs.writeFileSync(join(root, 'fonts.conf'), `<fontconfig>${fonts}</fontconfig>\n`);
  const script = [
    '#!/bin/sh',
    'root=$(cd "$(dirname "$0")" && pwd)',
    `export LD_LIBRARY_PATH="${['$root/usr/lib', ...libraries].join(':')}"`,
    'export FONTCONFIG_FILE="$root/fonts.conf"',
    `exec "$root/${tool.unpacked}" "$@"`,
  ];
  fs.writeFileSync(join(root, 'run'), `${script.join('\n')}\n`, { mode: 0o755 });
}

function run(program, args, cwd) {
  const env = { ...process.env, LC_ALL: 'C' };
  try {
    return execFileSync(program, args, { cwd, env, encoding: 'utf8', stdio: 'pipe', timeout: 900_000 });
  } catch (error) {
    const cause = error.code === 'ENOENT' ? 'not found' : error.stderr?.trim().split('\n').at(-1);
    throw new Error(`${basename(program)}: ${cause || error.message}`, { cause: error });
  }
}

function installCommand({ formula, packages }) {
  // Ubuntu has Chromium only as a snap, so the browser comes from Playwright everywhere.
  if (formula === undefined) return BROWSER_COMMAND;
  if (process.platform === 'darwin') return `brew install ${formula}`;
  return fs.existsSync('/usr/bin/dnf')
    ? `sudo dnf install ${formula}`
    : `sudo apt-get install ${packages.join(' ')}`;
}

module.exports = { findTool };

if (require.main === module) {
  for (const name of Object.keys(TOOLS)) {
    try {
      findTool(name);
    } catch (error) {
      console.error(error.message);
      process.exitCode = 1;
    }
  }
}
