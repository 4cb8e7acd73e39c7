import type { HolderView } from '#libs/descriptor';
import { SHORT_ID_LENGTH, USER_STEP } from '#libs/infoservice-client';
import { printable } from '#libs/input';
import { type Language, LANGUAGES, type Markup, markup, styleElement } from '#libs/presentation';
import { byId, type Listing, type Listings, operatorsOf } from '../listings';
import { chainDrawing, countryCode, loadPlot, operatorClass } from './drawings';
import { MESSAGES, type Messages } from './messages';
import { STYLE } from './style';
import { addressesView, type CascadeView, cascadeView } from './views';

const MAX_SHOWN = 100;
const MAX_SHOWN_ADDRESSES = 4;
const MAX_NAME_LENGTH = 64;
const SOON_MS = 14 * 24 * 3_600_000;
const LOCALES = { en: 'en-GB', de: 'de-DE' };
const API_ROUTES = ['cascades', 'mixes', 'infoservices', 'exit-addresses'];

export interface PageOptions {
  readonly language: Language;
  readonly publicAddresses: readonly string[];
  readonly now: number;
}

export function statusPage(listings: Listings, options: PageOptions): string {
  return new Page(listings, options).render().toString();
}

class Page {
  private readonly text: Messages;
  private readonly numbers: Intl.NumberFormat;
  private readonly dates: Intl.DateTimeFormat;
  private readonly regions: Intl.DisplayNames;

  constructor(
    private readonly listings: Listings,
    private readonly options: PageOptions,
  ) {
    const locale = LOCALES[options.language];
    this.text = MESSAGES[options.language];
    this.numbers = new Intl.NumberFormat(locale);
    this.dates = new Intl.DateTimeFormat(locale, { dateStyle: 'medium', timeZone: 'UTC' });
    this.regions = new Intl.DisplayNames(locale, { type: 'region' });
  }

  render(): Markup {
    const { text, listings } = this;
    const { language } = this.options;
    const all = listings.cascades.list();
    const ranked = all.map((listing) => ({ listing, operators: operatorsOf(listing) }));
    ranked.sort((a, b) => b.operators - a.operators || byId(a.listing, b.listing));
    const cascades = ranked.slice(0, MAX_SHOWN).map(({ listing }) => cascadeView(listing, listings));
    cascades.sort((a, b) => b.operators - a.operators || a.name.localeCompare(b.name) || byId(a, b));
    const languages = LANGUAGES.map(
      (other) =>
        markup`<a href="?lang=${other}" lang="${other}"
${other === language && markup`aria-current="page"`}>${MESSAGES[other].languageName}</a>`,
    );
    return markup`<!doctype html>
<html lang="${language}"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>${text.title} · mixcascade</title><link rel="icon" href="data:,">${styleElement(STYLE)}</head>
<body><header class="row"><span class="brand">mixcascade</span><nav>${languages}</nav></header>
<main><h1>${text.title}</h1><p class="intro">${text.intro}</p>${this.totals(all)}
${cascades.length === 0 && markup`<p class="card">${text.noCascade}</p>`}
${cascades.map((cascade) => this.cascade(cascade))}${this.more(all.length)}
${this.infoServices()}</main>
<footer><p>${text.trustNote}</p><p>${text.roundingNote}</p>
<p>${API_ROUTES.map((route) => markup`<a href="v1/${route}">/v1/${route}</a>`)}</p></footer></body></html>\n`;
  }

  private totals(cascades: readonly Listing[]): Markup {
    const mixes = cascades.flatMap((cascade) => cascade.mixes);
    const total = (ids: string[], noun: (count: number) => string): Markup => {
      const { size } = new Set(ids);
      return markup`<li><b>${this.numbers.format(size)}</b> ${noun(size)}</li>`;
    };
    const totals = [
      total(
        cascades.map(({ id }) => id),
        this.text.cascades,
      ),
      total(
        mixes.map(({ id }) => id),
        this.text.mixes,
      ),
      total(
        mixes.map(({ operatorId }) => operatorId),
        this.text.operators,
      ),
    ];
    return markup`<ul class="totals">${totals}</ul>`;
  }

  private cascade(cascade: CascadeView): Markup {
    const { text } = this;
    const { id, name, mixes, operators, status } = cascade;
    const route = text.chain(mixes.map(({ operator }) => shown(operator.name)).join(', '));
    return markup`<article class="card" id="${id}"><div class="row"><h2><bdi>${name}</bdi></h2>
<span class="badge${status === null && ' warn'}">${status === null ? text.silent : text.online}</span></div>
${operators === 1 && markup`<p class="warn">${text.oneOperator}</p>`}
${chainDrawing(mixes, route, text)}<ol class="mixes">${mixes.map((mix) => this.mix(mix, mixes))}</ol>
<div class="details">${this.facts(cascade)}${this.load(cascade)}</div>
<h3>${text.connect}</h3><pre><code>${this.command(id)}</code></pre></article>\n`;
  }

  private mix(mix: HolderView, mixes: readonly HolderView[]): Markup {
    const code = countryCode(mix);
    const expiry = new Date(mix.certificateExpiresAt);
    const isSoon = expiry.getTime() - this.options.now < SOON_MS;
    return markup`<li class="${operatorClass(mix, mixes)}"><b><bdi>${shown(mix.operator.name)}</bdi></b>
<span><bdi>${shown(mix.name)}</bdi>${code !== undefined && ` · ${this.regions.of(code) ?? code}`}</span>
<span>${this.text.certificateUntil(this.dates.format(expiry).replaceAll(' ', '\u00a0'))}</span>
${isSoon && markup`<span class="soon">${this.text.expiresSoon}</span>`}</li>`;
  }

  private facts({ strategy, status, exitAddresses }: CascadeView): Markup {
    const { text } = this;
    const cells =
      status?.cells === 0 ? text.withheld : status && text.atLeast(this.numbers.format(status.cells));
    const exits = exitAddresses.slice(0, MAX_SHOWN_ADDRESSES).join(', ');
    const facts = [
      [text.users, status && this.users(status.users)],
      [text.cells, cells],
      [text.strategy, strategy],
      [
        text.exitAddresses,
        exits === '' ? null : exits + (exitAddresses.length > MAX_SHOWN_ADDRESSES ? ', …' : ''),
      ],
    ] as const;
    const items = facts.map(
      ([term, value]) => markup`<div><dt>${term}</dt><dd>${value ?? text.unknown}</dd></div>`,
    );
    return markup`<dl>${items}</dl>`;
  }

  private load({ status }: CascadeView): Markup | undefined {
    if (status === null) return undefined;
    const { text } = this;
    const peak = text.peak(this.users(Math.max(...status.recent.map(({ users }) => users))));
    return markup`<figure><figcaption class="row"><span>${text.load}</span><span>${peak}</span></figcaption>
${loadPlot(status.recent, `${text.load}, ${peak}`)}
<div class="row axis"><span>${text.hourAgo}</span><span>${text.now}</span></div></figure>`;
  }

  private users(count: number): string {
    return count < USER_STEP ? this.text.fewerThan(USER_STEP) : this.text.atLeast(this.numbers.format(count));
  }

  /** It names the cascade by its id: a name is neither unique nor safe in a shell. */
  private command(id: string): Markup {
    const addresses = this.options.publicAddresses.join(',') || 'HOST:PORT';
    const flags = [
      `--infoservice ${addresses.includes('[') ? `'${addresses}'` : addresses}`,
      '--trust ROOTS',
      `--cascade ${id.slice(0, SHORT_ID_LENGTH)}`,
    ];
    return markup`mixcascade client${flags.map((flag) => markup` <span>${flag}</span>`)}`;
  }

  private infoServices(): Markup | undefined {
    const all = this.listings.infoservices.list().sort(byId);
    if (all.length === 0) return undefined;
    const items = all
      .slice(0, MAX_SHOWN)
      .map(addressesView)
      .map(
        ({ name, operator, addresses }) => markup`<li class="row"><span><b><bdi>${shown(name)}</bdi></b> ·
<bdi>${shown(operator.name)}</bdi></span><code>${addresses.join(' ')}</code></li>`,
      );
    return markup`<section class="card"><h2>${this.text.infoServices}</h2>
<ul class="services">${items}</ul>${this.more(all.length)}</section>`;
  }

  private more(count: number): Markup | false {
    return count > MAX_SHOWN && markup`<p>${this.text.more(this.numbers.format(count - MAX_SHOWN))}</p>`;
  }
}

function shown(name: string): string {
  return printable(name, MAX_NAME_LENGTH);
}
