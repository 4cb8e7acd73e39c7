import { explaining, InputError, stampOf, watch, type Watched, type WatchHandlers } from '#libs/input';
import { unpack } from '#libs/pki/formats';
import type { Certificate, Crl, DocumentClass } from '#libs/pki/x509';
import {
  cachedCrl,
  classNamed,
  distinct,
  isSelfIssued,
  mayHaveIssued,
  parseCertificate,
} from '#libs/pki/x509';
import { groupBy } from './group-by';
import { listFiles, readFiles } from './trust-sources';

export interface TrustedCertificate {
  readonly certificate: Certificate;
  /** Without one, the certificate serves validations that name no class. */
  readonly documentClass?: DocumentClass;
}

interface Section {
  readonly roots: readonly Certificate[];
  readonly rootsByName: ReadonlyMap<string, readonly Certificate[]>;
  readonly intermediates: readonly Certificate[];
}

/** Roots by class, and CRLs. It never changes: a reload makes a new one. */
export class TrustStore {
  private readonly sections = new Map<DocumentClass | undefined, Section>();
  private readonly crlsByName: ReadonlyMap<string, readonly Crl[]>;

  constructor(
    trusted: readonly TrustedCertificate[],
    readonly crls: readonly Crl[] = [],
  ) {
    for (const [documentClass, members] of groupBy(trusted, (each) => each.documentClass)) {
      this.sections.set(documentClass, sectionOf(distinct(members.map((each) => each.certificate))));
    }
    this.crlsByName = groupBy(crls, (crl) => crl.issuer.key);
  }

  roots(documentClass?: DocumentClass): readonly Certificate[] {
    return this.sections.get(documentClass)?.roots ?? [];
  }

  rootsNamed(nameKey: string, documentClass: DocumentClass | undefined): readonly Certificate[] {
    return this.sections.get(documentClass)?.rootsByName.get(nameKey) ?? [];
  }

  /** Certificates in the store that another one there has issued. They help to build paths. */
  intermediates(documentClass?: DocumentClass): readonly Certificate[] {
    return this.sections.get(documentClass)?.intermediates ?? [];
  }

  crlsBy(nameKey: string): readonly Crl[] {
    return this.crlsByName.get(nameKey) ?? [];
  }
}

/** A certificate whose issuer is here too is no root, or that issuer could never revoke it. */
function sectionOf(certificates: readonly Certificate[]): Section {
  const byName = groupBy(certificates, ({ subject }) => subject.key);
  const isIssuedHere = (issued: Certificate): boolean =>
    !isSelfIssued(issued) &&
    (byName.get(issued.issuer.key) ?? []).some((issuer) => mayHaveIssued(issuer, issued));
  const kinds = groupBy(certificates, isIssuedHere);
  const roots = kinds.get(false) ?? [];
  return {
    roots,
    rootsByName: groupBy(roots, ({ subject }) => subject.key),
    intermediates: kinds.get(true) ?? [],
  };
}

/** Loads files, folders and ZIPs. One broken file fails the whole load: it may have been a CRL. */
export async function loadTrustStore(paths: string | readonly string[]): Promise<TrustStore> {
  const searchPath = [paths].flat();
  const trusted: TrustedCertificate[] = [];
  const crls = new Set<Crl>();
  const names = new Set<string>();
  for await (const { name, path, bytes } of readFiles(searchPath)) {
    const documentClass = classNamed(name.slice(0, Math.max(0, name.indexOf('/'))));
    const isShadowed = name !== '' && names.has(name);
    names.add(name);
    explaining(path, () => {
      const contents = unpack(bytes);
      // The first source of a name wins, but a clash of names must not hide a revocation.
      for (const der of contents.crls) crls.add(cachedCrl(der));
      if (isShadowed) return;
      for (const der of contents.certificates)
        trusted.push({ certificate: parseCertificate(der), documentClass });
    });
  }
  if (trusted.length === 0) throw new InputError(`there is no certificate in ${searchPath.join(', ')}`);
  return new TrustStore(trusted, [...crls]);
}

export function watchTrustStore(
  searchPath: readonly string[],
  handlers: WatchHandlers<TrustStore> = {},
): Promise<Watched<TrustStore>> {
  return watch(
    async () => stampOf((await listFiles(searchPath)).map(({ path }) => path)),
    () => loadTrustStore(searchPath),
    handlers,
  );
}
