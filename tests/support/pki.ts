import { mkdirSync, renameSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { certificatesToPem, crlToPem, type Identity, tlsIdentity } from '#libs/pki/formats';
import { issueCrl, issueLeaf, issueOperator, type IssueOptions, issueRoot } from '#libs/pki/issuing';
import { TrustStore } from '#libs/pki/trust';
import type { Crl, DocumentClass } from '#libs/pki/x509';

/** A throwaway PKI. The class `undefined` stands for the roots that serve validations without a class. */
export class TestPki {
  private roots = new Map<DocumentClass | undefined, Identity>();
  private issuers = new Map<Identity, Identity>();
  private crls = new Map<Identity, Crl>();
  private count = 0;

  constructor() {
    this.root('mix');
    this.root('infoservice');
  }

  root(documentClass?: DocumentClass): Identity {
    if (!this.roots.has(documentClass)) {
      const commonName = `Test ${documentClass ?? 'general'} root`;
      this.roots.set(documentClass, issueRoot({ commonName, notBefore: longAgo() }));
    }
    return this.roots.get(documentClass);
  }

  operator(documentClass?: DocumentClass, options: Partial<IssueOptions> = {}): Identity {
    const name = `Operator ${++this.count}`;
    const defaults = { commonName: name, organisation: name, country: 'DE', notBefore: longAgo() };
    const operator = issueOperator(this.root(documentClass), { ...defaults, ...options });
    this.issuers.set(operator, this.root(documentClass));
    return operator;
  }

  /** A leaf for localhost under the given operator, or under a new operator of the given class. */
  leaf(under?: Identity | DocumentClass, options: Partial<IssueOptions> = {}): Identity {
    const operator = typeof under === 'object' ? under : this.operator(under);
    const hosts = ['localhost', '127.0.0.1', '::1'];
    const defaults = { commonName: `leaf-${++this.count}`, hosts, notBefore: longAgo() };
    const leaf = issueLeaf(operator, { ...defaults, ...options });
    this.issuers.set(leaf, operator);
    return leaf;
  }

  /** Revokes a leaf or an operator. Call `store` or `writeTrust` again for it to take effect. */
  revoke(identity: Identity): Crl {
    const issuer = this.issuers.get(identity);
    const crl = issueCrl(issuer, { revoke: [identity.certificates[0]], previous: this.crls.get(issuer) });
    this.crls.set(issuer, crl);
    return crl;
  }

  store(): TrustStore {
    const roots = [...this.roots].map(([documentClass, { certificates }]) => ({
      documentClass,
      certificate: certificates[0],
    }));
    return new TrustStore(roots, [...this.crls.values()]);
  }

  /** Writes or updates a trust store, and returns its folder. */
  writeTrust(folder: string): string {
    for (const [documentClass, root] of this.roots) {
      put(join(folder, documentClass ?? '', 'root.crt'), certificatesToPem(root.certificates));
    }
    if (this.crls.size > 0) put(join(folder, 'revoked.crl'), [...this.crls.values()].map(crlToPem).join(''));
    return folder;
  }
}

/** Writes NAME.key and NAME.crt, and returns their paths. */
export function writeIdentity(
  folder: string,
  name: string,
  identity: Identity,
): { key: string; cert: string } {
  const paths = { key: join(folder, `${name}.key`), cert: join(folder, `${name}.crt`) };
  const { key, cert } = tlsIdentity(identity);
  put(paths.key, key);
  put(paths.cert, cert);
  return paths;
}

/** Tests with a clock of their own may set it back. */
function longAgo() {
  return new Date('2000-01-01T00:00:00Z');
}

function put(path: string, text: string) {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(`${path}.tmp`, text, { mode: 0o600 });
  renameSync(`${path}.tmp`, path);
}
