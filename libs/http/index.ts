// Serving HTTP, with bounds.
export * from './server';
