import { PNG } from 'pngjs';
import { ALPHABET } from '#libs/forwarding';
import { drawCaptcha } from './draw';

const inkOf = (image) => PNG.sync.read(image).data.filter((_, index) => index % 4 === 0);

test('any two characters differ in much of their ink', () => {
  const inks = [...ALPHABET].map((character) => inkOf(drawCaptcha(character, () => 0.5)));
  for (const [index, one] of inks.entries()) {
    for (const other of inks.slice(index + 1)) {
      expect(one.filter((shade, pixel) => Math.abs(shade - other[pixel]) === 255).length).toBeGreaterThan(
        100,
      );
    }
  }
});

test('one text never gives the same image, and stays small', () => {
  const images = Array.from({ length: 20 }, () => drawCaptcha('WMWMWMWMWMWM'));
  expect(new Set(images.map((image) => image.toString('hex'))).size).toBe(20);
  expect(Math.max(...images.map(({ length }) => length))).toBeLessThan(5000);
  expect(PNG.sync.read(images[0])).toMatchObject({ width: 308, height: 152 });
});
