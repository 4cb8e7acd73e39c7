// What comes from outside: bounded reads, decoding, watched files, and errors that name the cause.
export { asError, codeOf, explaining, InputError, messageOf } from './errors';
export { fileError, readBounded, readFileBounded, readTextFile, replaceFile } from './files';
export { decodeText, detectEncoding, printable } from './text';
export { stampOf, watch, type Watched, type WatchHandlers } from './watch';
