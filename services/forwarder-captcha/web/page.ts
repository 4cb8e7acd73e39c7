import { BITS_PER_CHARACTER, CaptchaError, type Challenge, formatChallengeLine } from '#libs/forwarding';
import { type Language, LANGUAGES, markup, type Markup, styleElement } from '#libs/presentation';
import { MESSAGES, type Messages } from '../messages';

export const STYLE = `
:root { color-scheme: light dark; --ink: #1c2430; --soft: #525e6e; --paper: #fff; --box: #f1f4f8;
  --edge: #ccd4df; --accent: #1a5fb4; }
@media (prefers-color-scheme: dark) {
  :root { --ink: #e6eaf0; --soft: #a4afbe; --paper: #14181f; --box: #1f2630; --edge: #3a4554;
    --accent: #82b4f5; }
}
body { max-width: 42rem; margin: 0 auto; padding: 1rem 1.25rem 3rem; font: 1rem/1.55 system-ui, sans-serif;
  color: var(--ink); background: var(--paper); }
nav { text-align: right; }
a { color: var(--accent); }
h1 { margin: 0.25rem 0 0.5rem; font-size: 1.75rem; line-height: 1.2; }
h2 { margin: 1.25rem 0 0; font-size: 1rem; }
img { display: block; width: 24rem; max-width: 100%; margin: 1.25rem auto; box-sizing: border-box;
  border: 1px solid var(--edge); border-radius: 0.5rem; }
ol { padding-left: 1.5rem; }
li { margin: 0.75rem 0; }
code { display: block; margin-top: 0.35rem; padding: 0.5rem 0.75rem; border: 1px solid var(--edge);
  border-radius: 0.375rem; background: var(--box); font-size: 0.875rem; overflow-wrap: anywhere;
  -webkit-user-select: all; user-select: all; }
#line { max-height: 4.2rem; overflow-y: auto; font-size: 0.75rem; word-break: break-all; }
.notice { padding: 0.75rem 1rem; border-left: 4px solid var(--accent); background: var(--box); }
footer { margin-top: 1.75rem; border-top: 1px solid var(--edge); }
footer p { margin: 0; color: var(--soft); }
`;

export function renderPage(
  language: Language,
  outcome: Challenge | CaptchaError,
  mailAddress?: string,
): string {
  const text = MESSAGES[language];
  const links = LANGUAGES.filter((other) => other !== language).map(
    (other) => markup`<a href="?lang=${other}" lang="${other}">${MESSAGES[other].languageName}</a>`,
  );
  return markup`<!doctype html>
<html lang="${language}">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="robots" content="noindex">
<link rel="icon" href="data:,">
<title>${text.title} – mixcascade</title>
${styleElement(STYLE)}
</head>
<body>
<nav>${links}</nav>
<main>
<h1>${text.title}</h1>
${outcome instanceof CaptchaError ? notice(text, outcome) : steps(text, outcome)}
</main>
<footer>
<h2>${text.anotherTitle}</h2><p>${text.another}</p>
<h2>${text.noImageTitle}</h2><p>${text.noImage}</p>
${mailAddress !== undefined && markup`<h2>${text.byMailTitle}</h2><p>${text.byMail(mailAddress)}</p>`}
</footer>
</body>
</html>
`.toString();
}

function steps(text: Messages, challenge: Challenge): Markup {
  return markup`<p>${text.lead}</p>
<img src="data:image/png;base64,${challenge.image.toString('base64')}" alt="${text.imageText}">
<ol>
<li>${text.stepCopy} ${text.lineHint}
<code id="line" tabindex="0" translate="no">${formatChallengeLine(challenge)}</code></li>
<li>${text.stepRun}<code translate="no">mixcascade unblock</code></li>
<li>${text.stepType(challenge.captchaBits / BITS_PER_CHARACTER)}</li>
<li>${text.stepConnect}<code translate="no">mixcascade client --forwarder LINE --trust ROOTS</code></li>
</ol>`;
}

function notice(text: Messages, { fault, retryAfterSeconds = 1 }: CaptchaError): Markup {
  const causes: Partial<Record<string, string>> = {
    'none-available': text.noneAvailable,
    'rate-limited': text.rateLimited(Math.ceil(retryAfterSeconds / 60)),
  };
  return markup`<p class="notice" role="alert">${causes[fault] ?? text.tryLater}</p>`;
}
