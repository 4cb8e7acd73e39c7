// Text for people: their language, and markup in which users' text stays text.
export { type Catalogue, type Language, LANGUAGES, pickLanguage, terminalLanguage } from './language';
export { markup, type Markup, styleElement } from './markup';
