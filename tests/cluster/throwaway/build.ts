// build.ts FOLDER IMAGES
// Runs in a mount namespace of its own: builds in a storage under FOLDER, and writes every image that the
// node needs into the OCI folder IMAGES.
import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { makeImages } from '../images';
import { assembleBaseImages, BASE } from './base-images';

const [folder, images] = process.argv.slice(2);
const storage = join(folder, 'storage.conf');
const places = `graphroot = "${folder}/graph"\nrunroot = "${folder}/run"`;
writeFileSync(storage, `[storage]\ndriver = "overlay"\n${places}\n`);
Object.assign(process.env, { CONTAINERS_STORAGE_CONF: storage, BUILDAH_ISOLATION: 'chroot', TMPDIR: folder });
// Buildah keeps a list of the layers that it has seen there, whatever its storage.
execFileSync('mount', ['-t', 'tmpfs', 'tmpfs', '/var/lib']);

assembleBaseImages(join(folder, 'bases'));
const bases = ['node', 'redis', 'nats'].map((name) => `${name.toUpperCase()}_IMAGE=${BASE}/${name}`);
const built = makeImages('images', ['BUILDER=buildah', ...bases]);
for (const image of [...built, `${BASE}/pause:latest`, `${BASE}/dns:latest`]) {
  execFileSync('buildah', ['push', '--quiet', '--disable-compression', image, `oci:${images}:${image}`]);
}
