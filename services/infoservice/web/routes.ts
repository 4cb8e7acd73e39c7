import type { IncomingMessage, ServerResponse } from 'node:http';
import { LRUCache } from 'lru-cache';
import type { HttpHandler } from '#libs/http';
import { HTML_TYPE, JSON_TYPE, languageOf, pageHeaders, sendError, targetOf } from '#libs/http';
import { KIND_NAMES } from '#libs/infoservice-client';
import type { Listings } from '../listings';
import { Answer } from './answers';
import { createCollections, type Format } from './collections';
import { statusPage } from './page';
import { STYLE } from './style';

const TYPES = { json: JSON_TYPE, xml: 'application/xml; charset=utf-8' };
const API_HEADERS = { vary: 'accept' };
const PAGE_HEADERS = { vary: 'accept-language', ...pageHeaders(STYLE) };
const API_ROUTE = /^\/v1\/([a-z-]+)(?:\/([^/]+))?\/?$/;
const SINGLE_ANSWERS_BYTES = 16 * 1024 * 1024;

export interface WebOptions {
  readonly listings: Listings;
  readonly isLoaded: () => boolean;
  /** What users give as `--infoservice`. */
  readonly publicAddresses: readonly string[];
}

interface Answers {
  get(key: string): Answer | undefined;
  set(key: string, answer: Answer): unknown;
}

export function createWebHandler({ listings, isLoaded, publicAddresses }: WebOptions): HttpHandler {
  const collections = createCollections(listings);
  const routes = ['/', ...[...collections.keys()].map((kind) => `/v1/${kind}`)].join(', ');
  // Apart, so that asking for many single entries cannot push the lists out.
  const lists: Answers = new Map<string, Answer>();
  const singles: Answers = new LRUCache<string, Answer>({
    maxSize: SINGLE_ANSWERS_BYTES,
    sizeCalculation: ({ size }) => size,
  });

  function page(request: IncomingMessage): Answer {
    const language = languageOf(request);
    const revision = KIND_NAMES.reduce((sum, kind) => sum + listings[kind].revision(), 0);
    return cached(lists, language, revision, () => {
      const render = (): string => statusPage(listings, { language, publicAddresses, now: Date.now() });
      return new Answer(revision, HTML_TYPE, render, { ...PAGE_HEADERS, 'content-language': language });
    });
  }

  function api(request: IncomingMessage, response: ServerResponse, path: string): void {
    const [, kind = '', anyCaseId] = API_ROUTE.exec(path) ?? [];
    const [collection, id] = [collections.get(kind), anyCaseId?.toLowerCase()];
    if (collection === undefined) return sendError(response, 404, `nothing is here; try ${routes}`);
    if (id !== undefined && !collection.has(id)) return sendError(response, 404, 'no entry has this id');
    const [format, revision] = [formatFor(request.headers.accept), collection.revision()];
    cached(id === undefined ? lists : singles, `${kind} ${format} ${id ?? ''}`, revision, () => {
      const render = (): string => (id === undefined ? collection.all(format) : collection.one(id, format));
      return new Answer(revision, TYPES[format], render, API_HEADERS);
    }).send(request, response);
  }

  return (request, response) => {
    const { path } = targetOf(request);
    if (request.method !== 'GET' && request.method !== 'HEAD') {
      sendError(response, 405, 'only GET and HEAD are allowed', { allow: 'GET, HEAD', connection: 'close' });
    } else if (!isLoaded()) {
      sendError(response, 503, 'this replica has not read its store yet', { 'retry-after': '1' });
    } else if (path === '/') {
      page(request).send(request, response);
    } else {
      api(request, response, path);
    }
  };
}

function cached(answers: Answers, key: string, revision: number, make: () => Answer): Answer {
  const known = answers.get(key);
  if (known?.serves(revision) === true) return known;
  const answer = make();
  answers.set(key, answer);
  return answer;
}

/** JSON, unless XML is preferred. Browsers list XML after HTML, and mean no preference by it. */
function formatFor(accept = ''): Format {
  if (!/xml/i.test(accept) || /text\/html/i.test(accept)) return 'json';
  const weightOf = (type: RegExp): number => {
    const ranges = accept.split(',').filter((range) => type.test(range));
    return Math.max(0, ...ranges.map((range) => Number(/;\s*q=([\d.]+)/i.exec(range)?.[1] ?? 1)));
  };
  return weightOf(/^\s*(application|text)\/xml\b/i) > weightOf(/^\s*application\/json\b/i) ? 'xml' : 'json';
}
