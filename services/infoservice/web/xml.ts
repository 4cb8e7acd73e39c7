import type { SignedDocument } from '#gen/mixcascade/directory/v1/statement';
import type { HolderView } from '#libs/descriptor';
import { classNumber, type DocumentClass } from '#libs/pki/x509';
import { type Markup, markup } from '#libs/presentation';
import type { Listing } from '../listings';
import { type AddressesView, bodyOf, type CascadeView, type EntryView, type MixView } from './views';

export const XML_DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>\n';

export function cascadeXml(view: CascadeView, listing: Listing): Markup {
  const { name, strategy, operators, status } = view;
  const statements = bodyOf(listing).cascade?.statements ?? [];
  const mixes = view.mixes.map(
    (mix, index) => markup`  <Mix id="${mix.id}" position="${index + 1}" ${holder(mix)}>
${certPath('mix', statements[index], '    ')}  </Mix>\n`,
  );
  const load =
    status !== null &&
    markup`  <Status users="${status.users}" cells="${status.cells}" reportedAt="${status.reportedAt}"/>\n`;
  const content = [
    lines('EntryAddress', view.entryAddresses),
    lines('ExitAddress', view.exitAddresses),
    load,
    mixes,
  ];
  return markup`<Cascade ${entry(view)} name="${name}" strategy="${strategy}" operators="${operators}">
${content}</Cascade>\n`;
}

export function mixXml(view: MixView, listing: Listing): Markup {
  const place = markup`cascadeName="${view.cascadeName}" position="${view.position}" length="${view.length}"`;
  return markup`<Mix ${entry(view)} ${holder(view)} ${place}>
${certPath('mix', listing.announcement)}</Mix>\n`;
}

export function infoServiceXml(view: AddressesView, listing: Listing): Markup {
  const content = [lines('Address', view.addresses), certPath('infoservice', listing.announcement)];
  return markup`<InfoService ${entry(view)} ${holder(view)}>\n${content}</InfoService>\n`;
}

export function exitXml(view: AddressesView, listing: Listing): Markup {
  const content = [lines('Address', view.addresses), certPath('mix', listing.announcement)];
  return markup`<Exit ${entry(view)} ${holder(view)}>\n${content}</Exit>\n`;
}

function entry({ id, version, expiresAt }: EntryView): Markup {
  return markup`id="${id}" version="${version}" expiresAt="${expiresAt}"`;
}

function holder({ name, operator, country, certificateExpiresAt }: HolderView): Markup {
  const holder = markup`name="${name}" operatorId="${operator.id}" operatorName="${operator.name}"`;
  return markup`${holder} country="${country}" certificateExpiresAt="${certificateExpiresAt}"`;
}

function certPath(type: DocumentClass, signed: SignedDocument | undefined, indent = '  '): Markup {
  const certificates = signed?.certificates.map((der) => der.toString('base64')) ?? [];
  return markup`${indent}<CertPath certificateType="${classNumber(type)}">
${lines('X509Certificate', certificates, `${indent}  `)}${indent}</CertPath>\n`;
}

function lines(element: string, texts: readonly string[], indent = '  '): Markup[] {
  return texts.map((text) => markup`${indent}<${element}>${text}</${element}>\n`);
}
