const { execFileSync } = require('node:child_process');
const { createHash } = require('node:crypto');
const fs = require('node:fs');
const { tmpdir } = require('node:os');
const { join } = require('node:path');

/** Gives one file of an npm package, without installing the package or running its scripts. */
function unpackFromNpm({ spec, integrity, file }) {
  const folder = fs.mkdtempSync(join(tmpdir(), 'mixcascade-'));
  const options = { cwd: folder, stdio: 'pipe', timeout: 600_000, maxBuffer: 2 ** 29 };
  try {
    execFileSync('npm', ['pack', '--ignore-scripts', '--loglevel=error', spec], options);
    const archive = join(folder, fs.readdirSync(folder)[0]);
    const digest = createHash('sha512').update(fs.readFileSync(archive)).digest('base64');
    if (`sha512-${digest}` !== integrity) throw new Error(`${spec} does not have the pinned checksum`);
    return execFileSync('tar', ['-xzOf', archive, `package/${file}`], options);
  } finally {
    fs.rmSync(folder, { recursive: true, force: true });
  }
}

module.exports = { unpackFromNpm };
