// What fuzzing has found. Each test asserts the right behaviour; `failing` marks a fault that is still open.
import { InputError } from '#libs/input';
import { readPkcs7 } from '#libs/pki/formats/pkcs7';
import { upstreamUrl } from '#services/mix/exit/upstream';
import { hex } from './target';

test.each([
  ['is cut short in its last mark', '3080 06092a864886f70d010702 a080 3080 0000 0000 00'],
  ['ends in a mark that is not zero', '3080 06092a864886f70d010702 a080 3080 0000 0000 00ff'],
  ['has its content outside itself', '300d 06092a864886f70d010702 a006 3004 a002 3000'],
])('a PKCS#7 bundle that %s is refused', (_, digits) => {
  expect(() => readPkcs7(hex(digits), 0, () => {})).toThrow(InputError);
});

test.each(['socks5://u:p%@a:1', 'socks5://%:p@a:1'])('the bare "%%" in %s is explained', (url) => {
  expect(() => upstreamUrl.parse(url)).toThrow(InputError);
});
