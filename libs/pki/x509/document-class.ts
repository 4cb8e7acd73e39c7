/** In the order of AN.ON's `certificateType`, which starts at 1. */
export const DOCUMENT_CLASSES = ['mix', 'infoservice', 'update', 'payment', 'terms'] as const;
export type DocumentClass = (typeof DOCUMENT_CLASSES)[number];

/** The number of a class in AN.ON's XML and in the API. No class is 0. */
export function classNumber(documentClass: DocumentClass | undefined): number {
  return documentClass === undefined ? 0 : DOCUMENT_CLASSES.indexOf(documentClass) + 1;
}

export function classNamed(name: string): DocumentClass | undefined {
  return DOCUMENT_CLASSES.find((known) => known === name.toLowerCase());
}
